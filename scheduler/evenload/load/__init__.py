"""The load model: what a pod demands and what a node carries. Pure: times are passed in."""
