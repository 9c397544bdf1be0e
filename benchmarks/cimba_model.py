"""The M/M/1 queue at load 0.8 in cimba, whose compiler needs the class at the top of a module."""

import cimba
from cimba import inputs


class Desk(cimba.Model):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=1.0)
    work: cimba.Input[float] = inputs.dist.exponential(mean=0.8)
    line: cimba.Container
    waiting: cimba.Output[float]

    @cimba.process
    def source(self):
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def clerk(self):
        while True:
            self.line.get(1)
            cimba.hold(self.work.next())

    @cimba.on_end
    def report(self):
        self.waiting = self.line.mean_level()
