"""What users feel on a modelled cluster, on a virtual clock: evenload's own code beside models of other schedulers."""
