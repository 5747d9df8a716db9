"""Call each of a test cluster's ports without a token, and print whether it refuses."""

import contextlib
import http.client
import sys

import grpc

# One call that changes nothing for each of Ray's gRPC servers
METHODS = (
    "NodeInfoGcsService/GetAllNodeInfo",
    "NodeManagerService/GetSystemConfig",
    "CoreWorkerService/GetCoreWorkerStats",
    "ObjectManagerService/Pull",
    "ReporterService/HealthCheck",
)


def answers(address):
    found = set()
    with contextlib.suppress(OSError, http.client.HTTPException):
        connection = http.client.HTTPConnection(address, timeout=30)
        connection.request("GET", "/metrics")
        return {connection.getresponse().status}
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        for method in METHODS:
            try:
                channel.unary_unary(f"/ray.rpc.{method}")(b"", timeout=30)
                found.add(method)
            except grpc.RpcError as error:
                found.add(error.code().name)
    return found - {"UNIMPLEMENTED"}


if __name__ == "__main__":
    for address in sys.argv[1:]:
        found = answers(address)
        print(address, "refuses" if found in ({401}, {"UNAUTHENTICATED"}) else found)
