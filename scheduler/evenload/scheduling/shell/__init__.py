"""What `Scheduler` needs around the core. Internal."""
