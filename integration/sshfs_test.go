package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// mountSSHFS mounts data through a real sftp server, with a delay each way in between.
func mountSSHFS(t testing.TB, data string, delay time.Duration) string {
	t.Helper()
	requireFUSE(t)
	binary(t) // so that no build uses up the time that the programs are given
	root := tempDir(t)
	client := command(t, "sshfs", "-f", "-o", "passive,allow_other", ":"+data, root)
	server := command(t, "/usr/lib/openssh/sftp-server")
	connect(t, client, server, delay)
	connect(t, server, client, delay)
	for _, cmd := range []*exec.Cmd{server, client} {
		check(t, cmd.Start())
		t.Cleanup(func() {
			_ = cmd.Process.Kill()
			_ = cmd.Wait() // it reports the signal
		})
	}
	eventually(t, "sshfs has mounted", func() bool { return topMount(root) != nil })
	return root
}

// connect passes one program's output to another after a delay, at any bandwidth.
func connect(t testing.TB, from, to *exec.Cmd, delay time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	in, err := from.StdoutPipe()
	check(t, err)
	out, err := to.StdinPipe()
	check(t, err)
	packets := make(chan packet, 1024)
	go func() {
		defer close(packets)
		for buffer := make([]byte, 64*KiB); ; {
			n, err := in.Read(buffer)
			if err != nil {
				return
			}
			packets <- packet{append([]byte(nil), buffer[:n]...), time.Now().Add(delay)}
		}
	}()
	go func() {
		for p := range packets {
			time.Sleep(time.Until(p.due))
			_, _ = out.Write(p.data) // the test has ended
		}
	}()
}

func TestOverSSHFS(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	data := tempDir(t)
	film := writeFile(t, filepath.Join(data, "dir/film"), randomBytes(1, 4*MiB))
	d := mount(t, mountSSHFS(t, data, 2*time.Millisecond))
	expectContent(t, d.path("dir/film"), film)
	if stats := d.stats(); stats.int("prefetch.used_bytes") < 2*MiB {
		t.Fatalf("little was prefetched:\n%s", stats)
	}

	file := openFile(t, d.path("dir/film"), os.O_RDWR)
	_, err := file.WriteAt([]byte("patch"), 3*MiB)
	check(t, err)
	copy(film[3*MiB:], "patch")
	check(t, file.Sync())
	check(t, os.Rename(d.path("dir"), d.path("moved")))
	dropKernelCache(t, d.path("moved/film"))
	expectContent(t, d.path("moved/film"), film)
	expectContent(t, filepath.Join(data, "moved/film"), film)
	expectOpenContent(t, file, film)
	check(t, file.Close())

	const sql = "create table t(n); insert into t select value from generate_series(1, 5000); select sum(n) from t"
	if got := run(t, "sqlite3", d.path("app.db"), sql); got != "12502500\n" {
		t.Fatalf("SQLite summed %q", got)
	}
	expectNames(t, d.Mountpoint, "app.db", "moved")
}

// BenchmarkSSHFS runs some of the workloads on a real network filesystem, with a round trip of 10 ms.
func BenchmarkSSHFS(b *testing.B) {
	home := tempDir(b)
	for _, w := range workloads {
		if w.store != nil || w.lessons > 0 || w.warmUp != nil || w.files == accounts {
			continue
		}
		b.Run(w.name, func(b *testing.B) {
			data := w.files.in(b, home)
			want := w.run(b, data)
			race(b, "prefetchfs", "direct", func(subject string) time.Duration {
				root := mountSSHFS(b, data, 5*time.Millisecond)
				if subject == "prefetchfs" {
					d := mount(b, root)
					defer d.stop()
					root = d.Mountpoint
				}
				return timed(func() {
					if got := w.run(b, root); got != want {
						b.Errorf("read %q, want %q", got, want)
					}
				})
			})
		})
	}
}
