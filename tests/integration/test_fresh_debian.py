"""On a minimal Debian 12, the package and the README's commands bring all that they need."""

import re
import shutil

import pytest

from rig import SOURCE
from rig.release import Release
from rig.system import require, run, unavailable

pytestmark = pytest.mark.soak

# In namespaces of its own, so that no mount or process outlasts the command.
ENTER = """
mount --rbind "$0" "$0"
mount -t proc proc "$0/proc"
mount --rbind /dev "$0/dev"
mount --rbind /sys "$0/sys"
cd "$0"
pivot_root . mnt
exec env -i CI=true HOME=/root PATH=/usr/sbin:/usr/bin sh -ec "umount -l /mnt; cd /root; $1"
"""


def inside(root, script):
    return run("unshare", "--mount", "--pid", "--kill-child", "sh", "-ec", ENTER, root, script,
               timeout=3600).stdout


@pytest.fixture(scope="module")
def minimal(tmp_path_factory):
    require("debootstrap", "unshare", root=True)
    sources = run("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main",
                  "Origin: Debian", "Identifier: Packages", "Component: main").stdout.splitlines()
    mirrors = [line.split()[1] for line in sources if line.split()[2] == "bookworm"]
    if not mirrors:
        unavailable("apt has no source for Debian 12")
    root = tmp_path_factory.mktemp("debian")
    root.chmod(0o755)
    run("debootstrap", "--variant=minbase", "bookworm", root, mirrors[0], timeout=1800)
    (root / "etc/apt/sources.list").write_text("\n".join(sorted(set(sources))) + "\n")
    (root / "etc/dpkg/dpkg.cfg.d/no-sync").write_text("force-unsafe-io\n")
    shutil.copy("/etc/hosts", root / "etc")
    yield root
    shutil.rmtree(root)


@pytest.fixture
def root(minimal, scratch):
    run("cp", "--archive", minimal, scratch / "root")
    return scratch / "root"


@pytest.fixture
def root_with_clone(root):
    run("git", "clone", f"file://{SOURCE}", root / "root/holdfast")
    return root


def enabled_servers(root):
    links = [*root.glob("etc/systemd/system/*.wants/*"), *root.glob("etc/rc[2-5].d/S*")]
    return [link for link in links if re.search("tgt|iscsi|corosync|pacemaker|logd", link.name)]


def test_the_package_names_all_its_dependencies(root, tgt):
    shutil.copy(Release().package, root / "tmp/holdfast.deb")
    inside(root, "apt-get update; apt-get install -y --no-install-recommends /tmp/holdfast.deb")
    output = inside(root, f"holdfast discover {tgt.portal}; holdfast login {tgt.url}; "
                          f"holdfast logout {tgt.url}; fence_holdfast -o metadata")
    assert tgt.url in output and "nbd+unix://" in output and "<resource-agent" in output


def test_the_demo(root_with_clone):
    print(inside(root_with_clone, "holdfast/scripts/demo")[-2000:])
    assert enabled_servers(root_with_clone) == []
    assert not (root_with_clone / "usr/sbin/policy-rc.d").exists()


def test_the_tests(root_with_clone):
    output = inside(root_with_clone, "holdfast/scripts/test")
    print(output[-2000:])
    assert re.fullmatch(r"[1-9]\d* passed, 0 failed", output.splitlines()[-1])
    assert enabled_servers(root_with_clone) == []
