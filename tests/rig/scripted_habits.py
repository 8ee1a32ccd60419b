"""Scripted targets with the session habits that were seen on SCST, SPDK and gotgt."""

from .pdu import Op
from .scripted import Check, Hangup, MemoryDisk, Refuse, Scripted
from .scripted_login import OPERATIONAL, SECURITY


class BrandedDisk(MemoryDisk):
    def __init__(self, vendor, **options):
        super().__init__(**options)
        self.vendor = vendor

    def inquiry(self, task):
        data = super().inquiry(task)
        return data if task.cdb[1] & 1 else data[:8] + self.vendor.encode().ljust(8) + data[16:]


class LikeScst(Scripted):
    """Acts on a bad data digest only in a PDU of up to 16 KiB, and then only with a status."""

    def __init__(self, vendor="SCST_FIO", **options):
        super().__init__(luns={1: BrandedDisk(vendor)}, **options)
        self._spoiled = set()

    def on_damage(self, connection, pdu):
        if len(pdu.data) <= 16384:
            self._spoiled.add((connection, pdu.itt))

    def on_command(self, task):
        if (task.connection, task.request.itt) in self._spoiled:
            raise Check(0x0B, 0x47, 0x05)
        return super().on_command(task)


class LikeSpdk(Scripted):
    """Asks for CHAP by status 0x0200. Grants several connections, and drops the session when a
    command comes out of order or over any but the first."""

    joins_sessions = True

    def __init__(self, **options):
        super().__init__(keys={"MaxConnections": 2}, **options)

    def on_pdu(self, connection, pdu):
        if pdu.op == Op.LOGIN and self.chap and pdu.keys.get("AuthMethod") == "None":
            connection.login.refuse(pdu, Refuse(0x0200))
        if pdu.op == Op.COMMAND and (connection.login.first.tsih
                                     or pdu.cmd_sn != connection.exp_cmd_sn):
            self.cut()
            raise Hangup


class LikeGotgt(Scripted):
    """Reads SessionType only in the operational stage, gives no TSIH, and answers some keys with
    values of its own, whatever was offered."""

    def next_tsih(self):
        return 0

    def on_login(self, connection, request, keys, reply):
        if request.csg == OPERATIONAL and "TargetName" not in connection.login.received:
            if connection.login.first.csg == SECURITY:
                raise Hangup
        if "DataPDUInOrder" in keys:
            reply.update(DataPDUInOrder=1, DataSequenceInOrder=1, ImmediateData="Yes",
                         InitialR2T="Yes", MaxBurstLength=262144, FirstBurstLength=65536)
