"""The parts of a pod's spec that bear on where it may run, as small immutable values, and their parsers."""
