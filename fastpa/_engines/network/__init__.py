"""The queueing network, and other models that can be run as one."""
