"""A proxy that times how long damaged reads take to heal, and records nothing else."""

from .pdu import Op
from .proxy import Proxy
from .recovery import DATA_SNACK, is_read


class HealingProxy(Proxy):
    """`healing_times` run from a read's first damaged Data-In until the initiator acknowledges the
    read, or its repetition in a later session. Without damage, that takes one round trip."""

    def __init__(self, target):
        super().__init__(target, record=False)
        self.healing_times = []
        self.data_snacks = 0
        self._cdbs = {}  # of reads, by tag
        self._damaged_at = {}  # by CDB
        self._statuses = {}  # the connection and StatSN of damaged reads, by CDB

    def handle(self, pdu):
        super().handle(pdu)
        if pdu.from_target:
            self._follow_answer(pdu)
        else:
            self._follow_request(pdu)

    def _follow_answer(self, pdu):
        cdb = self._cdbs.get(pdu.itt)
        if pdu.fault:
            self._damaged_at.setdefault(cdb, pdu.time)
        if pdu.op == Op.RESPONSE or (pdu.op == Op.DATA_IN and pdu.has_status):
            self._cdbs.pop(pdu.itt, None)
            if cdb in self._damaged_at:
                self._statuses[cdb] = pdu.connection, pdu.stat_sn

    def _follow_request(self, pdu):
        if is_read(pdu):
            self._cdbs[pdu.itt] = pdu.cdb
        elif pdu.op == Op.SNACK and pdu.snack_type == DATA_SNACK:
            self.data_snacks += 1
        for cdb, (connection, stat_sn) in list(self._statuses.items()):
            if connection is pdu.connection and 0 < (pdu.exp_stat_sn - stat_sn) % 2**32 < 2**31:
                del self._statuses[cdb]
                self.healing_times.append(pdu.time - self._damaged_at.pop(cdb))
