"""Sample paths of queues and lines on given arrival and service times."""
