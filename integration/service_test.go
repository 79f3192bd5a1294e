package integration

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// unmountSoon retries, because the children of parallel tests hold this
// process's open files between their fork and their exec.
func unmountSoon(t *testing.T, mountpoint string) {
	t.Helper()
	eventually(t, "it is unmounted", func() bool { return try(t, prefetchfs(t, "unmount", mountpoint)).code == 0 })
}

func TestDaemonReturnsWhenReady(t *testing.T) {
	t.Parallel()
	requireFUSE(t)
	dir, cache := tempDir(t), tempDir(t)
	data := writeFile(t, filepath.Join(dir, "backing/file"), randomBytes(1, MiB))
	mountpoint := filepath.Join(dir, "mnt")
	check(t, os.Mkdir(mountpoint, 0o755))
	for range 2 {
		cmd := prefetchfs(t, "mount", "--daemon", "backing", "mnt")
		cmd.Dir, cmd.Env = dir, append(cmd.Env, "XDG_CACHE_HOME="+cache)
		if got := try(t, cmd); got != (outcome{}) {
			t.Fatalf("got %+v", got)
		}
		expectContent(t, filepath.Join(mountpoint, "file"), data)
		unmountSoon(t, mountpoint)
	}
	logs, _ := filepath.Glob(cache + "/prefetchfs/backing-*/log")
	if len(logs) != 1 {
		t.Fatalf("logs: %q", logs)
	}
	if log := string(readFile(t, logs[0])); strings.Count(log, "msg=mounted") != 2 || crash.MatchString(log) {
		t.Errorf("log:\n%s", log)
	}
}

func TestDefaultStateStaysOutOfTheBackingDirectory(t *testing.T) {
	t.Parallel()
	requireFUSE(t)
	home := tempDir(t)
	cmd := prefetchfs(t, "mount", "--daemon", home)
	cmd.Env = append(cmd.Env, "XDG_CACHE_HOME="+home+"/.cache")
	expectText(t, try(t, cmd).stderr, "nothing will be kept")
	unmountSoon(t, home)
	if left, _ := os.ReadDir(home); len(left) > 0 {
		t.Errorf("the backing directory holds %v", left)
	}
}

// The script runs in a mount namespace of its own, where prefetchfs is installed.
func TestMountEightAndFstab(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	requireFUSE(t)
	requireProgram(t, "fusermount3")
	dir := tempDir(t)
	writeFile(t, filepath.Join(dir, "my share/file"), []byte("content\n"))
	options := "pool-size=32M,state-dir=" + dir + "/state"
	writeFile(t, filepath.Join(dir, "fstab"), []byte(dir+`/my\040share `+dir+"/mnt fuse.prefetchfs defaults,ro,noexec,nosuid,allow_other,_netdev,nofail,x-systemd.automount,"+options+" 0 0\n"))
	check(t, os.Symlink(binary(t), filepath.Join(dir, "mount.fuse.prefetchfs")))
	script := command(t, "unshare", "--mount", "--propagation=private", "sh", "-ec", `
		# Copies of other tests' mounts would keep their daemons alive.
		findmnt -rno TARGET -t fuse.prefetchfs,fuse.slowstore | sort -r | xargs -r -n1 umount -lc 2>/dev/null || true
		mount --bind "${0%/*}" /usr/local/bin
		mkdir mnt
		trap 'umount mnt 2>/dev/null || true' EXIT
		show() { echo "$1 $(cat mnt/file) $(findmnt -no VFS-OPTIONS mnt) $(prefetchfs set mnt | head -1)"; umount mnt; }

		env -i mount -t fuse "$0#$PWD/my share" mnt -o "$1"; show path
		env -i mount -t fuse.prefetchfs "my share" mnt -o "nodev,$1"; show type
		env -i mount -T fstab -a; mount -T fstab -a; show fstab
		env -i ./mount.fuse.prefetchfs "my share" mnt -n -o "rw,$1"; show helper
		! mount -t fuse.prefetchfs "my share" mnt -o pool-sise=32M 2>&1
		! mountpoint mnt`, binary(t), options)
	script.Dir, script.Env = dir, append(script.Env, "PATH=/usr/local/bin:/usr/bin:/bin")
	expectText(t, output(t, script),
		"path content rw,relatime pool-size=32 MiB",
		"type content rw,nodev,relatime pool-size=32 MiB",
		"fstab content ro,nosuid,noexec,relatime pool-size=32 MiB",
		"helper content rw,nosuid,nodev,relatime pool-size=32 MiB",
		`unknown mount option "pool-sise"`, "mnt is not a mountpoint")
}

func TestSystemdHearsWhenTheMountIsReady(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(tempDir(t), "notify")
	systemd, err := net.ListenPacket("unixgram", socket)
	check(t, err)
	defer systemd.Close()
	d := newDaemon(t, tempDir(t))
	d.Env = []string{"NOTIFY_SOCKET=" + socket}
	binary(t) // the build does not count against the deadline
	check(t, systemd.SetDeadline(time.Now().Add(patience)))
	heard := make(chan bool)
	go func() {
		message := make([]byte, 100)
		n, _, _ := systemd.ReadFrom(message)
		heard <- string(message[:n]) == "READY=1" && isMounted(d.Mountpoint)
	}()
	d.start()
	if !<-heard {
		t.Error("no READY=1 with the mount in place")
	}
}

func TestInstalledFiles(t *testing.T) {
	t.Parallel()
	root := tempDir(t)
	prefix := filepath.Join(tempDir(t), "usr")
	run(t, "../packaging/install", binary(t), binary(t), root, prefix)
	check(t, os.Symlink(root+prefix, prefix)) // where the unit expects the program

	unit := prefix + "/lib/systemd/system/prefetchfs@.service"
	verify := command(t, "systemd-analyze", "verify", "--man=no", strings.Replace(unit, "@", "@mnt-nas", 1))
	if got := try(t, verify); got.code != 0 || strings.Contains(got.stderr, "prefetchfs@") {
		t.Errorf("got %+v", got)
	}
	expectText(t, run(t, prefix+"/bin/prefetchfs", "version"), "prefetchfs ")
	expectText(t, run(t, "zcat", prefix+"/share/man/man1/prefetchfs.1.gz"), ".TH PREFETCHFS", `\-\-pool\-size SIZE`)
	run(t, "bash", "-n", prefix+"/share/bash-completion/completions/prefetchfs")
	expectText(t, ctl(t, "__complete", "mount", "--pool"), "--pool-size")

	run(t, "../packaging/install", "--remove", root, prefix)
	if left := run(t, "find", root, "!", "-type", "d"); left != "" {
		t.Errorf("not removed:\n%s", left)
	}
}
