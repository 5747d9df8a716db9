# A small head and spot GPU nodes on AWS. Replace the words in capitals, then:
#
#     export RAY_AUTH_MODE=token && ray get-auth-token --generate > /dev/null
#     ray up cluster/autoscaler.yaml
#     ray dashboard cluster/autoscaler.yaml &      # a tunnel to port 8265
#     hpcfwi submit JOB.yaml compute.wait_for_nodes=3 --ray http://127.0.0.1:8265
#     ray down cluster/autoscaler.yaml
cluster_name: hpcfwi
max_workers: 2

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

docker:
  image: REGISTRY/hpcfwi  # built from cluster/Dockerfile
  container_name: hpcfwi
  run_options: ["--ulimit nofile=65536:65536"]

# A job sizes itself to the nodes that it finds, so they are all kept up. A lost one is replaced.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it runs the driver, and no workers
    node_config:
      InstanceType: m6i.2xlarge
      ImageId: AMI  # one with Docker, and NVIDIA's driver and container toolkit
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200, VolumeType: gp3}
  gpu:
    min_workers: 2
    max_workers: 2
    resources: {CPU: 48, GPU: 4}
    node_config:
      InstanceType: g5.12xlarge
      ImageId: AMI
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: {Name: ROLE}  # one that may read and write the bucket

file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token
cluster_synced_files: []

# The image has everything, and Ray's default commands would install another Ray.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
