"""The real `Scheduler.run()` on virtual time, in a small cluster that may change at every await."""
