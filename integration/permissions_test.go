package integration

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

var (
	someUser    = syscall.Credential{Uid: 4001, Gid: 4001}
	groupMember = syscall.Credential{Uid: 4002, Gid: 4002, Groups: []uint32{4100}}
)

func shellAs(t testing.TB, user syscall.Credential, dir, script string) outcome {
	t.Helper()
	cmd := command(t, "sh", "-c", "cd \"$1\"\n"+script, "sh", dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &user}
	return try(t, cmd)
}

// Root reads everything first, so that it is all cached when others ask.
const permissionsSetup = `set -e
echo secret > private; chmod 600 private
echo team > team; chown 0:4100 team; chmod 660 team
echo granted > granted; chmod 600 granted; setfacl -m u:4001:r granted
echo denied > denied; chmod 644 denied; setfacl -m u:4001:- denied
mkdir -m 700 closed; echo inside > closed/file
mkdir -m 1777 sticky; echo root > sticky/root
mkdir -m 2777 setgid; chgrp 4100 setgid
mkdir -m 770 teamdir; chgrp 4100 teamdir
mkdir -m 777 inherits; setfacl -d -m u:4002:rwx,o::rw inherits
for f in written truncated emptied direct allocated copied kept; do echo x > $f; chmod 6777 $f; done
echo root >> kept
setfattr -n trusted.note -v 1 granted
cat private team granted denied closed/file`

const permissionsProbe = `exec 2>&1; me=$(id -u)
cat private team granted denied closed/file; ls closed
echo more >> team; rm -f sticky/root; chmod 777 private; chown $me team; touch new
for mask in 000 027 077; do
	umask $mask
	for dir in sticky setgid teamdir inherits; do
		touch $dir/file$me$mask; mkdir $dir/dir$me$mask; mkfifo $dir/fifo$me$mask; ln -s x $dir/link$me$mask
	done
done
echo y >> written; truncate -s 0 truncated; true > emptied; fallocate -l 8192 allocated
dd if=/dev/zero of=direct bs=4096 count=1 oflag=direct conv=notrunc status=none; cat written 1<> copied
stat -c %A written truncated emptied direct allocated copied kept; getfattr -m - granted
chmod 2755 setgid/file${me}000; setfacl -m u:1:r setgid/dir${me}000`

const permissionsSurvey = `find . -mindepth 1 | sort | xargs stat -c '%n %A %u %g'; find . -mindepth 1 ! -type l | sort | xargs getfacl -n`

func TestEveryoneGetsWhatTheBackingDirectoryWouldGive(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	requireProgram(t, "setfacl")
	requireProgram(t, "setfattr")
	transcript := func(dir string) string {
		setup := shellAs(t, syscall.Credential{}, dir, permissionsSetup)
		if setup.code != 0 {
			t.Fatal(setup.stderr)
		}
		return shellAs(t, someUser, dir, permissionsProbe).stdout + shellAs(t, groupMember, dir, permissionsProbe).stdout +
			shellAs(t, syscall.Credential{}, dir, permissionsSurvey).stdout
	}
	want := strings.Split(transcript(tempDir(t)), "\n")
	got := strings.Split(transcript(mount(t, tempDir(t), "--allow-other").Mountpoint), "\n")
	if !strings.Contains(want[0], "Permission denied") {
		t.Fatalf("the probe did not run: %s", want[0])
	}
	for i := range want {
		if i >= len(got) || got[i] != want[i] {
			t.Fatalf("line %d:\n got %q\nwant %q", i, got[min(i, len(got)-1)], want[i])
		}
	}
}

func TestOthersAreKeptOutByDefault(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	d := mount(t, tempDir(t))
	writeFile(t, d.path("file"), []byte("data"))
	if result := shellAs(t, someUser, "/", "cat "+d.path("file")); !strings.Contains(result.stderr, "Permission denied") {
		t.Errorf("another user got %+v", result)
	}
}

func TestFileThatAppearedBehindTheMountKeepsItsPermissions(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	backing := tempDir(t)
	check(t, os.Chmod(backing, 0o777))
	d := mount(t, backing, "--allow-other", "--min-ttl=30s")
	_, err := os.Stat(d.path("file"))
	expectErrno(t, "before it exists", err, unix.ENOENT)
	want := writeFile(t, filepath.Join(backing, "file"), []byte("root's"))
	if result := shellAs(t, someUser, d.Mountpoint, "echo mine > file"); !strings.Contains(result.stderr, "Permission denied") {
		t.Errorf("another user got %+v", result)
	}
	expectContent(t, d.path("file"), want)
}

func TestAccessRevokedBehindTheMountIsRefusedAtTheNextOpen(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	d := mount(t, tempDir(t), "--allow-other", "--min-ttl=30s")
	for name, revoke := range map[string][]string{"mode": {"chmod", "600"}, "acl": {"setfacl", "-m", "u:4001:-"}} {
		behind := filepath.Join(d.Backing, name)
		writeFile(t, behind, []byte("public"))
		if result := shellAs(t, someUser, d.Mountpoint, "cat "+name); result.stdout != "public" {
			t.Errorf("%s, before: %+v", name, result)
		}
		run(t, revoke[0], append(revoke[1:], behind)...)
		writeFile(t, behind, []byte("private"))
		if result := shellAs(t, someUser, d.Mountpoint, "cat "+name); !strings.Contains(result.stderr, "Permission denied") {
			t.Errorf("%s, after: %+v", name, result)
		}
	}
}

func TestNothingFollowsADirectoryThatBecameASymlink(t *testing.T) {
	t.Parallel()
	backing, outside := tempDir(t), tempDir(t)
	writeFile(t, filepath.Join(backing, "dir/sub/file"), []byte("inside"))
	want := writeFile(t, filepath.Join(outside, "sub/file"), []byte("outside"))
	d := mount(t, backing, "--min-ttl=30s")
	sub, err := os.OpenRoot(d.path("dir/sub"))
	check(t, err)
	defer sub.Close()
	_, err = sub.Stat("file")
	check(t, err)
	check(t, os.Rename(filepath.Join(backing, "dir"), filepath.Join(backing, "moved")))
	check(t, os.Symlink(outside, filepath.Join(backing, "dir")))

	_, readErr := sub.ReadFile("file")
	for what, err := range map[string]error{
		"read": readErr, "write": sub.WriteFile("file", nil, 0o644), "create": sub.WriteFile("new", nil, 0o644),
		"mkdir": sub.Mkdir("dir", 0o755), "chmod": sub.Chmod("file", 0), "link": sub.Link("file", "link"),
		"rename": sub.Rename("file", "renamed"), "remove": sub.Remove("file"),
	} {
		expectErrno(t, what, err, unix.ESTALE)
	}
	expectNames(t, filepath.Join(outside, "sub"), "file")
	expectContent(t, filepath.Join(outside, "sub/file"), want)
}

// The script runs in a mount namespace of its own, where /dev/fuse has the mode
// that distributions give it, even if this machine's has not.
const unprivilegedScript = `set -e
mount -t tmpfs -o mode=755 tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
exec setpriv --reuid=nobody --regid=65534 --clear-groups sh -ec '
start() { "$0" mount --state-dir state backing mnt & daemon=$!; until test -r mnt/.prefetchfs/stats && cat mnt/.prefetchfs/stats; do kill -0 $daemon; sleep 0.05; done >/dev/null 2>&1; }
start; trap "kill \$daemon" EXIT
(umask 077; mkdir mnt/dir); (umask 222; echo written > mnt/dir/file); flock mnt/dir/file stat -c "%U %a" mnt/dir mnt/dir/file
kill -KILL $daemon; wait $daemon || true
start; exec 3< mnt/dir/file; cat <&3
kill $daemon; wait $daemon; trap - EXIT
grep -c "$PWD/mnt" /proc/self/mountinfo || true' "$0"`

func TestUnprivilegedUserMountsThroughFusermount(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	requireFUSE(t)
	requireProgram(t, "fusermount3")
	home := tempDir(t)
	run(t, "install", "-d", "-o", "nobody", home, home+"/backing", home+"/mnt", home+"/dev")
	cmd := command(t, "unshare", "--mount", "sh", "-c", unprivilegedScript, binary(t))
	cmd.Dir = home
	if got, want := output(t, cmd), "nobody 700\nnobody 444\nwritten\n0\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
