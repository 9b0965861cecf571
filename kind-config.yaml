# Three workers of unequal size. Every kind node reports all of Docker's CPUs as its own, so each reserves all but
# its share. The figures are for 2 CPUs, and `hack/kind` raises them by those that Docker has beyond 2: the workers
# then have 600m, 1000m and 1400m on any host, and the control plane 2000m.
#
# The patches name no apiVersion, so that kind converts them for whichever kubeadm the node image has.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
name: evenload
nodes:
  - role: control-plane
    kubeadmConfigPatches:
      - |
        kind: InitConfiguration
        nodeRegistration:
          kubeletExtraArgs:
            system-reserved: cpu=0m
  - role: worker
    kubeadmConfigPatches:
      - |
        kind: JoinConfiguration
        nodeRegistration:
          kubeletExtraArgs:
            system-reserved: cpu=1400m
  - role: worker
    kubeadmConfigPatches:
      - |
        kind: JoinConfiguration
        nodeRegistration:
          kubeletExtraArgs:
            system-reserved: cpu=1000m
  - role: worker
    kubeadmConfigPatches:
      - |
        kind: JoinConfiguration
        nodeRegistration:
          kubeletExtraArgs:
            system-reserved: cpu=600m
