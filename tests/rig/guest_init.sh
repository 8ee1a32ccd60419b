#!/busybox sh
# shellcheck shell=dash
# The guest's first process. Makes a root in memory, around the host's /usr.
set -eu
/busybox mkdir -p /applets /proc /new
/busybox mount -t proc proc /proc
/busybox --install -s /applets
export PATH=/applets

for module in /modules/*; do
    insmod "$module"
done

share() {
    mkdir -p "$2"
    mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$3" "$1" "$2"
}

mount -t tmpfs -o mode=755,size=90% root /new
cd /new
mkdir -p dev proc sys run tmp root mnt usr var/tmp var/log var/lib .usr/upper .usr/work
chmod 1777 tmp var/tmp
ln -s usr/bin usr/sbin usr/lib usr/lib64 .
ln -s ../run var/run
cp -a /busybox /agent /etc .
echo '127.0.0.1 localhost guest' >etc/hosts
hostname guest

share usr .usr/host ro,cache=loose
mount -t overlay -o lowerdir=.usr/host,upperdir=.usr/upper,workdir=.usr/work usr usr
share modules usr/lib/modules ro,cache=loose
share build build ro,cache=loose
share source source ro,cache=loose
share share share rw
mount -t proc proc proc
mount -t sysfs sys sys
mount -t devtmpfs dev dev
mkdir -p dev/pts dev/shm
mount -t devpts devpts dev/pts
mount -t tmpfs shm dev/shm
mount -t tmpfs -o mode=755 run run
ln -s /proc/self/fd dev/fd
ln -s fd/0 dev/stdin
ln -s fd/1 dev/stdout
ln -s fd/2 dev/stderr

# The guest's addresses are loopback ones, so that a portal it announces leads to it from the host
# as well, and never to some other machine.
echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet
ip link set lo up
ip address del 127.0.0.1/8 dev lo
ip address add 127.0.0.1/24 dev lo
ip address add 127.0.2.15/24 dev eth0 scope global
ip address add 127.0.2.16/24 dev eth0 scope global
ip link set eth0 up

exec switch_root /new /busybox sh /agent
