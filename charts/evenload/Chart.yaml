apiVersion: v2
name: evenload
description: A Kubernetes scheduler that keeps every node at the same CPU utilisation
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [scheduler, cpu, load-balancing]
