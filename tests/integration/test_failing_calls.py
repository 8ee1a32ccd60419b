"""Each allocation and system call of the library fails in turn; see block/fail_each_call.c."""

from rig.node import program


def test_login_io_and_recovery_survive_any_failing_call(node, make_tgt):
    tgt = make_tgt(chap=("host", "secret-of-host"), mutual=("array", "secret-of-array"))
    options = {"url": f"iscsi://localhost:{tgt.port}/{tgt.name}", "initiator-name": node.name,
               "user": "host", "secret": "secret-of-host", "target-user": "array",
               "target-secret": "secret-of-array", "chap-algorithms": "md5", "bind": "127.0.0.1",
               "erl": 0, "timeout": 60}
    words = [word for option in options.items() for word in option]
    lines = node.execute(program("tests/block/fail_each_call"), *words, timeout=280).stdout
    runs = [line.split("\t") for line in lines.splitlines()]
    print(len(runs), "runs:", *sorted({" ".join(run) for run in runs}), sep="\n")
    assert {"malloc", "calloc", "socket", "bind", "connect", "recvmsg", "sendmsg", "epoll_ctl",
            "getaddrinfo", "pthread_create", "RAND_bytes"} <= {run[0] for run in runs}
    # Once logged in, a failed socket call is one more fault to recover from.
    assert [run[1] for run in runs if run[0] == "connect"][-1] == "ok"
    assert {run[1] for run in runs} <= {"ok", "system", "unreachable", "unsupported"}
