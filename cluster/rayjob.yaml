# One job on a cluster of its own, for KubeRay 1.6 or later. Replace REGISTRY, then:
#
#     kubectl create configmap hpcfwi-job --from-file=job.yaml=JOB.yaml
#     kubectl create secret generic hpcfwi-s3 --from-env-file=FILE    # lines of AWS_NAME=value
#     kubectl apply --filename cluster/rayjob.yaml
#
# The job's input and output must be on S3, since the pods' disks do not last.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: hpcfwi
spec:
  entrypoint: hpcfwi run /job/job.yaml compute.wait_for_nodes=3
  backoffLimit: 3  # each new attempt resumes the run
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # it runs the driver, and no workers
      template:
        spec:
          containers:
            - name: head
              image: REGISTRY/hpcfwi  # built from cluster/Dockerfile
              envFrom:
                - secretRef: {name: hpcfwi-s3, optional: true}
              resources:
                limits: {cpu: "4", memory: 16Gi}
              volumeMounts:
                - {name: job, mountPath: /job}
          volumes:
            - name: job
              configMap: {name: hpcfwi-job}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: REGISTRY/hpcfwi
                envFrom:
                  - secretRef: {name: hpcfwi-s3, optional: true}
                resources:
                  limits: {cpu: "16", memory: 64Gi, nvidia.com/gpu: "4"}
