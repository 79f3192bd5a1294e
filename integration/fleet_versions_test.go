package integration

import (
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// rclone reports the mtime as the ctime, so nothing shows such a rewrite.
func TestTheFleetDistrustsAStoreWithoutChangeTimes(t *testing.T) {
	t.Parallel()
	data, share := tempDir(t), tempDir(t)
	content := writeFile(t, filepath.Join(data, "file"), randomBytes(1, 64*KiB))
	rclone := command(t, "rclone", "mount", "--config=", "--cache-dir", tempDir(t), "--dir-cache-time=0", "--attr-timeout=0", data, share)
	check(t, rclone.Start())
	t.Cleanup(func() { _ = rclone.Process.Signal(unix.SIGTERM); _ = rclone.Wait() })
	eventually(t, "rclone has mounted", func() bool { return topMount(share) != nil })
	time.Sleep(25 * time.Millisecond) // for the version to settle

	h := fleetHost{daemon: mount(t, share, "--redis", startRedis(t).url(), "--share-name", "films")}
	h.await("fleet.connected", true)
	expectContent(t, h.path("file"), content)
	h.stop()
	content = rewriteKeepingModTime(t, filepath.Join(data, "file"), randomBytes(2, 64*KiB))
	h.start()
	expectContent(t, h.path("file"), content)

	h.Flags = append(h.Flags, "--disk-trust-mtime")
	h.restart()
	expectContent(t, h.path("file"), content)
	h.awaitCount("fleet.shared_bytes", 64*KiB)
}
