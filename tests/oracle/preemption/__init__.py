"""Scenes of one preemptor on a few full nodes, played by evenload and by kube-scheduler."""
