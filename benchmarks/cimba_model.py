"""The M/M/1 queue at load 0.8 in cimba, whose compiler needs the class at the top of a module."""

import cimba
from cimba import inputs


class Queue(cimba.Model):
    interarrival: cimba.Input[float] = inputs.dist.exponential(mean=1.0)
    service: cimba.Input[float] = inputs.dist.exponential(mean=0.8)
    queue: cimba.Container
    queue_length: cimba.Output[float]

    @cimba.process
    def source(self):
        while True:
            cimba.hold(self.interarrival.next())
            self.queue.put(1)

    @cimba.process
    def server(self):
        while True:
            self.queue.get(1)
            cimba.hold(self.service.next())

    @cimba.on_end
    def report(self):
        self.queue_length = self.queue.mean_level()
