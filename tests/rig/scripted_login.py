"""The scripted target's side of the login phase (RFC 7143 6.3)."""

import base64
import hashlib
import os

from .pdu import Digests, Op, Pdu, encode_keys

SECURITY, OPERATIONAL, FULL_FEATURE = 0, 1, 3
DECLARED = ("InitiatorName", "TargetName", "SessionType")
HASHES = {5: "md5", 6: "sha1", 7: "sha256", 8: "sha3_256"}
RFC_DEFAULTS = {"HeaderDigest": "None", "DataDigest": "None", "InitialR2T": "Yes",
                "ImmediateData": "Yes", "MaxBurstLength": 262144, "FirstBurstLength": 65536}


class Hangup(Exception):
    """Closes the connection without a word."""


class Refuse(Exception):
    """Ends a login with a status, as in Refuse(0x0101, TargetAddress=portal)."""

    def __init__(self, status, **keys):
        super().__init__()
        self.status, self.keys = status, keys


def binary(text):
    return base64.b64decode(text[2:]) if text[:2] in ("0b", "0B") else bytes.fromhex(text[2:])


def chap_response(algorithm, identifier, secret, challenge):
    message = bytes([identifier]) + secret.encode() + challenge
    return hashlib.new(HASHES[algorithm], message).digest()


def choose(key, ours, theirs):
    if key.endswith("Digest"):
        return next((each for each in theirs.split(",") if each in ours.split(",")), "Reject")
    if ours in ("Yes", "No"):
        return (min if key == "ImmediateData" else max)(ours, theirs)  # "No" < "Yes"
    return (max if key == "DefaultTime2Wait" else min)(int(ours), int(theirs))


class Login:
    def __init__(self, connection):
        self.connection, self.target = connection, connection.target
        self.received = {}  # every key from the initiator
        self.sent = {}
        self.first = None
        self.authenticated = not self.target.chap
        self.algorithm, self.identifier = None, 0xA7
        self.challenge = os.urandom(self.target.challenge_size)
        self._text = self._unsent = b""
        self._stay = False

    def take(self, request):
        connection = self.connection
        if self.first is None:
            self.first = request
            connection.exp_cmd_sn, connection.isid = request.cmd_sn, request.isid
        connection.check(request.itt == self.first.itt, "the ITT changed during login")
        self._text += request.data
        try:
            if self._unsent:
                connection.check(not request.data, "text while the target's text continued")
            elif not request.continues:
                self._unsent = encode_keys(self._answer(request))
        except Refuse as refusal:
            self.refuse(request, refusal)
        self._send_piece(request)

    def refuse(self, request, refusal):
        self._send(request, encode_keys(refusal.keys), login_status=refusal.status)
        raise Hangup from None

    def _answer(self, request):
        pairs = [pair.partition("=")[::2] for pair in self._text.decode().split("\0") if pair]
        self._text = b""
        for key, value in pairs:
            self.connection.check(key not in self.received, f"{key} was sent twice")
            self.received[key] = value
        keys = dict(pairs)
        reply = {} if self.connection.initiator else self._greet(keys)
        if request.csg != SECURITY and not self.authenticated:
            raise Refuse(0x0201)
        reply.update(self._security(keys) if request.csg == SECURITY else self._operational(keys))
        self._stay = self.target.on_login(self.connection, request, keys, reply)
        self.sent.update(reply)
        return reply

    def _greet(self, keys):
        connection = self.connection
        connection.initiator = keys["InitiatorName"]
        connection.discovery = keys.get("SessionType") == "Discovery"
        if not connection.discovery and keys["TargetName"] != self.target.name:
            raise Refuse(0x0203)
        if self.first.tsih and not self.target.joins_sessions:
            raise Refuse(0x020A)
        return {"TargetPortalGroupTag": connection.group}

    def _security(self, keys):
        if "AuthMethod" in keys:
            method = "CHAP" if self.target.chap else "None"
            if method not in keys["AuthMethod"].split(","):
                raise Refuse(0x0201)
            return {"AuthMethod": method}
        if "CHAP_A" in keys:
            offered = map(int, keys["CHAP_A"].split(","))
            self.algorithm = next((a for a in offered if a in self.target.chap_algorithms), None)
            if not self.algorithm:
                raise Refuse(0x0201)
            return {"CHAP_A": self.algorithm, "CHAP_I": self.identifier,
                    "CHAP_C": "0x" + self.challenge.hex()}
        return self._verify(keys) if "CHAP_R" in keys else {}

    def _verify(self, keys):
        user, secret = self.target.chap
        expected = chap_response(self.algorithm, self.identifier, secret, self.challenge)
        if (keys["CHAP_N"], binary(keys["CHAP_R"])) != (user, expected):
            raise Refuse(0x0201)
        self.authenticated = True
        if "CHAP_C" not in keys or not self.target.mutual:
            return {}
        user, secret = self.target.mutual
        ours = chap_response(self.algorithm, int(keys["CHAP_I"]), secret, binary(keys["CHAP_C"]))
        return {"CHAP_N": user, "CHAP_R": "0x" + ours.hex()}

    def _operational(self, keys):
        check, ours = self.connection.check, self.target.keys
        check(int(keys.get("FirstBurstLength", 0)) <= int(keys.get("MaxBurstLength", 1 << 24)),
              "FirstBurstLength is above MaxBurstLength")
        check(not self.connection.discovery or not any("CRC32C" in v for v in keys.values()),
              "digests were offered in a discovery session")
        reply = {key: choose(key, ours[key], value) if key in ours else "NotUnderstood"
                 for key, value in keys.items() if key not in self.sent and key not in DECLARED}
        if "MaxRecvDataSegmentLength" in reply:
            reply["MaxRecvDataSegmentLength"] = ours["MaxRecvDataSegmentLength"]
        return reply

    def _send(self, request, data, **fields):
        self.connection.send(Pdu(Op.LOGIN_RESPONSE, data, itt=request.itt, isid=request.isid,
                                 csg=request.csg, **fields))

    def _send_piece(self, request):
        size = self.target.text_piece
        piece, self._unsent = self._unsent[:size], self._unsent[size:]
        if self._unsent or self._stay or not (request.transit and self.authenticated):
            self._send(request, piece, continues=bool(self._unsent))
        elif request.nsg != FULL_FEATURE:
            self._send(request, piece, transit=1, nsg=request.nsg)
        else:
            if not self.first.tsih and not self.target.allows_duplicate_isids:
                self._reinstate()
            self._send(request, piece, transit=1, nsg=FULL_FEATURE,
                       tsih=self.first.tsih or self.target.next_tsih())
            self._take_effect()

    def _reinstate(self):
        for other in self.target.sessions():
            if other.nexus == self.connection.nexus and not self.connection.discovery:
                other.close()

    def _take_effect(self):
        connection = self.connection
        granted = {key: self.sent.get(key) for key in RFC_DEFAULTS}
        for key, value in granted.items():
            if value in (None, "Reject", "Irrelevant", "NotUnderstood"):
                granted[key] = RFC_DEFAULTS[key]
        connection.granted = granted
        connection.segment = int(self.received.get("MaxRecvDataSegmentLength", 8192))
        connection.digests = Digests(granted["HeaderDigest"] == "CRC32C",
                                     granted["DataDigest"] == "CRC32C")
        connection.logged_in = True
