"""Evenness on real kubelets: evenload and kube-scheduler place the same CPU burners, and the kernel keeps score."""
