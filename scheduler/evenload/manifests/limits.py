"""What the input may hold. Each limit is well above a dump of the largest supported cluster: 5,000 nodes, 150,000 pods.

Each is checked before the work that it bounds, so a small file cannot ask for much time or memory.
"""

MIB = 1 << 20

INPUT_BYTES = 8 << 30  # all files together. kubectl's JSON takes up to 25 kB a pod, and twice that in UTF-16
OBJECT_CHARACTERS = 16 * MIB  # the API server takes 3 MiB, which indentation multiplies
OBJECT_VALUES = 500_000  # keys and values of one object in YAML; a pod has about 500
DEPTH = 100
OBJECT_ALIAS_CHARACTERS = MIB  # what aliases may add to one object
ALIAS_FACTOR = 100  # and to a file: that much, and this many times the text before them
NODES = 50_000
JOBS = 50_000  # of one JobSet
PODS = 500_000  # with those that workloads ask for

TOO_DEEP = f"nested more than {DEPTH} levels deep, which is the limit"
TOO_LARGE = f"one object is larger than the limit of {OBJECT_CHARACTERS // MIB} MiB"
TOO_MUCH_INPUT = f"the input is larger than the limit of {INPUT_BYTES >> 30} GiB"
