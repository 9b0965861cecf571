"""Reading Kubernetes objects from files, as people have them."""
