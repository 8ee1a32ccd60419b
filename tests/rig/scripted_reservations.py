"""Persistent reservations of type 5 for the scripted target. A registration belongs to a session."""

import struct

from .scripted import Check, MemoryDisk, Status

CONFLICT = 0x18
REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_ABORT, REGISTER_IGNORE = range(7)


class ReservingDisk(MemoryDisk):
    """It has no READ FULL STATUS. Like SCST, it answers no command that another host aborts."""

    def __init__(self):
        super().__init__()
        self.keys, self.holder = {}, None  # by connection
        self.generation, self.aptpl = 0, False

    def lets_write(self, connection):
        return self.holder is None or connection in self.keys

    def write(self, task, lba, count):
        if not self.lets_write(task.connection):
            raise Status(CONFLICT)
        return super().write(task, lba, count)

    def listed_keys(self, task):
        return list(self.keys.values())

    def persistent_reserve_in(self, task):
        query = task.cdb[1]
        if query == 2:
            return bytes([0, 8, 1, 0x80 | self.aptpl, 0x20, 0, 0, 0])
        if query == 3:
            raise Check(0x05, 0x24)
        if query == 0:
            body = b"".join(struct.pack(">Q", key) for key in self.listed_keys(task))
        else:
            body = struct.pack(">Q5xB2x", self.keys[self.holder], 5) if self.holder else b""
        return struct.pack(">II", self.generation, len(body)) + body

    def persistent_reserve_out(self, task):
        sender, action = task.connection, task.cdb[1]
        key, action_key = struct.unpack_from(">QQ", task.data)
        registers = action in (REGISTER, REGISTER_IGNORE)
        if action != REGISTER_IGNORE and key != self.keys.get(sender, 0 if registers else None):
            raise Status(CONFLICT)
        if action == RESERVE and self.holder not in (None, sender):
            raise Status(CONFLICT)
        if registers:
            self.keys[sender], self.aptpl = action_key, bool(task.data[20] & 1)
        elif action == RESERVE:
            self.holder = sender
        elif action == RELEASE and self.holder is sender:
            self.holder = None
        elif action == CLEAR:
            self.keys = {}
        elif action in (PREEMPT, PREEMPT_ABORT):
            self._preempt(sender, action_key, action == PREEMPT_ABORT)
        self.generation += action not in (RESERVE, RELEASE)
        self.keys = {session: key for session, key in self.keys.items() if key}
        self.holder = self.holder if self.holder in self.keys else None

    def _preempt(self, sender, victim_key, aborts):
        for session in [session for session, key in self.keys.items() if key == victim_key]:
            self.keys[session] = 0
            self.holder = sender if self.holder is session else self.holder
            if aborts:
                session.tasks.clear()
