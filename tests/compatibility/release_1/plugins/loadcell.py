# loadcell.py
import numpy as np

from cellwright.drivers import Capability, DeviceFault, Driver, WrenchReading


class LoadCell(Driver):
    slots = {"sensor": Capability.FORCE_SENSING}

    def connect(self):
        self.poll()

    def poll(self):
        try:
            self.wrench = WrenchReading(np.loadtxt(self.address).reshape(6), self.heard())
        except (OSError, ValueError):
            raise DeviceFault(f"{self.address} has no six numbers; start the program that writes it") from None
