"""Real corosync and Pacemaker. Each node has namespaces of its own, joined by one veth pair."""

from .node import program
from .system import kill, require, run, start, wait_until

COROSYNC_CONF = """\
totem {{
    version: 2
    cluster_name: {cluster}
    token: 6000
    crypto_cipher: none
    crypto_hash: none
    interface {{
        linknumber: 0
        knet_ping_interval: 200
        knet_ping_timeout: 6000
    }}
}}
system {{
    sched_rr: no
    move_to_root_cgroup: no
    allow_knet_handle_fallback: yes
}}
logging {{
    to_stderr: yes
    to_syslog: no
}}
quorum {{
    provider: corosync_votequorum
    two_node: 1
}}
nodelist {{
    node {{
        name: node1
        nodeid: 1
        ring0_addr: 10.99.0.1
    }}
    node {{
        name: node2
        nodeid: 2
        ring0_addr: 10.99.0.2
    }}
}}
"""

CIB = """\
<cib validate-with="pacemaker-3.0" admin_epoch="1" epoch="1" num_updates="0">
  <configuration>
    <crm_config>
      <cluster_property_set id="options">
        <nvpair id="deadtime" name="dc-deadtime" value="2s"/>
        <nvpair id="startup" name="startup-fencing" value="false"/>
      </cluster_property_set>
    </crm_config>
    <nodes/>
    <resources/>
    <constraints/>
  </configuration>
  <status/>
</cib>
"""

# The first process of a node. What the daemons write stays in memory, and dies with it.
BOOT = """\
set -e
hostname "$1"
ip link set lo up
for folder in /run /dev/shm /var/log /var/lib/corosync /var/lib/pacemaker /etc/corosync; do
    mount -t tmpfs -o mode=1777 node $folder
done
[ ! -e /proc/sysrq-trigger ] || mount --bind /dev/null /proc/sysrq-trigger
mkdir /run/sbin /run/real-sbin /var/log/pacemaker
mount --bind /usr/sbin /run/real-sbin
for file in /run/real-sbin/*; do
    if [ -L "$file" ]; then links="$links $file"; else files="$files $file"; fi
done
cp -P $links /run/sbin
ln -s $files /run/sbin
ln -sf "$2" /run/sbin/fence_holdfast
mount --bind /run/sbin /usr/sbin
cp "$3/corosync.conf" /etc/corosync
cd /var/lib/pacemaker
mkdir cib pengine cores blackbox
cp "$3/cib.xml" cib
chown -R hacluster:haclient . /var/log/pacemaker
touch "$3/$1.ready"
exec sleep infinity
"""

# A node that panics must not be able to reboot anything.
NO_REBOOT = ["setpriv", "--bounding-set", "-sys_boot"]


class Pacemaker:
    """`nodes` are two rig nodes, whose environment the daemons and so the agent inherit. The
    namespaces have no way to the target: the agent reaches it through each node's login."""

    def __init__(self, folder, nodes, cluster):
        require("corosync", "pacemakerd", "stonith_admin", "unshare", "nsenter", "ip", root=True)
        self.folder = folder
        self.nodes = dict(zip(("node1", "node2"), nodes))
        self.daemons = {}
        self._processes, self._pids = [], {}
        (folder / "cib.xml").write_text(CIB)
        (folder / "corosync.conf").write_text(COROSYNC_CONF.format(cluster=cluster))

    def start(self):
        for name in self.nodes:
            self._boot(name)
        run("ip", "link", "add", "ring", "netns", self._pids["node1"], "type", "veth",
            "peer", "ring", "netns", self._pids["node2"])
        for number, name in enumerate(self.nodes, 1):
            self.run(name, "ip", "address", "add", f"10.99.0.{number}/24", "dev", "ring")
            self.run(name, "ip", "link", "set", "ring", "up")
        for name in self.nodes:
            self.start_daemons(name)
        return self

    def start_daemons(self, name):
        daemon = [*self._enter(name), *NO_REBOOT]
        self.daemons[name] = [self._start(name, *daemon, "corosync", "-f")]
        self.wait_for(name, "corosync-cmapctl", "totem.cluster_name")
        self.daemons[name].append(self._start(name, *daemon, "pacemakerd", "-V"))

    def wait_for(self, name, *command):
        wait_until(lambda: self.run(name, *command, status=None).returncode == 0,
                   f"{command[0]} to succeed on {name}", timeout=200)

    def run(self, name, *command, **options):
        __tracebackhide__ = True
        return self.nodes[name].execute(*self._enter(name), *command, **options)

    def close(self):
        for name in self._pids:
            print((self.folder / f"{name}.log").read_text(errors="replace")[-1500:])
            print(self.run(name, "grep", "-E", "notice:|warning:|error:|crit:",
                           "/var/log/pacemaker/pacemaker.log", status=None).stdout[-12000:])
        for process in self._processes:
            kill(process)

    def _start(self, name, *command):
        environment = {**self.nodes[name].env, "PCMK_logfacility": "none"}
        self._processes.append(start(*command, log=self.folder / f"{name}.log", env=environment))
        return self._processes[-1]

    def _boot(self, name):
        parent = self._start(name, "unshare", "--net", "--mount", "--uts", "--ipc", "--pid",
                             "--mount-proc", "--kill-child", "sh", "-c", BOOT, "boot", name,
                             program("fence_holdfast"), self.folder)
        wait_until(lambda: (self.folder / f"{name}.ready").exists() or parent.poll() is not None)
        assert parent.poll() is None, (self.folder / f"{name}.log").read_text()
        self._pids[name] = int(run("pgrep", "--parent", parent.pid).stdout)

    def _enter(self, name):
        return ["nsenter", "--target", self._pids[name], "--net", "--mount", "--uts", "--ipc",
                "--pid"]
