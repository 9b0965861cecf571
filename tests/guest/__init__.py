"""The agent under a real kubelet on cgroup v2, in a user-mode Linux guest. It needs no KVM and no Docker."""
