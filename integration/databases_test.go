package integration

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// sqliteWriter commits rows one by one until it fails or is stopped, and returns those that were acknowledged.
func sqliteWriter(stop context.Context, t *testing.T, database, name string, rows int, commits *atomic.Int64) (acknowledged []string) {
	var script strings.Builder
	script.WriteString(".timeout 60000\n")
	for i := range rows {
		fmt.Fprintf(&script, "insert into rows values('%s-%d', randomblob(2000));\n.print %[1]s-%[2]d\n", name, i)
	}
	cmd := command(t, "stdbuf", "-oL", requireProgram(t, "sqlite3"), "-bail", database)
	cmd.Stdin = strings.NewReader(script.String())
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Error(err)
		return nil
	}
	defer context.AfterFunc(stop, func() { _ = cmd.Process.Kill() })()
	for lines := bufio.NewScanner(stdout); lines.Scan(); commits.Add(1) {
		acknowledged = append(acknowledged, lines.Text())
	}
	_ = cmd.Wait() // the caller judges by the rows
	return acknowledged
}

func expectRows(t *testing.T, database string, acknowledged [][]string) {
	t.Helper()
	stored := run(t, "sqlite3", database, "pragma integrity_check; select name from rows")
	if !strings.HasPrefix(stored, "ok\n") {
		t.Fatalf("the database is damaged: %.200s", stored)
	}
	for _, rows := range acknowledged {
		for _, row := range rows {
			if !strings.Contains(stored, "\n"+row+"\n") {
				t.Fatalf("row %s was acknowledged and is lost", row)
			}
		}
	}
}

func TestSQLiteWALKeepsEveryAcknowledgedRowWhenTheDaemonIsKilled(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t), "--pool-size=1M")
	run(t, "sqlite3", d.path("app.db"), "pragma journal_mode=wal; create table rows(name primary key, payload)")
	const rounds, writers = 2, 4
	acknowledged := make([][]string, rounds*writers)
	for round := range rounds {
		var running sync.WaitGroup
		var commits atomic.Int64
		stop, stopWriters := context.WithCancel(t.Context())
		for i := round * writers; i < (round+1)*writers; i++ {
			running.Go(func() { acknowledged[i] = sqliteWriter(stop, t, d.path("app.db"), fmt.Sprint(i), 5000, &commits) })
		}
		eventually(t, "the writers have committed", func() bool { return commits.Load() > 400 })
		d.kill()
		time.AfterFunc(200*time.Millisecond, stopWriters) // they take a dead mount for a busy database
		running.Wait()
		d.start()
	}
	d.stop()
	expectRows(t, filepath.Join(d.Backing, "app.db"), acknowledged)
}

func TestSQLiteWithAJournalSharesADatabaseWithWritersBehindTheMount(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	run(t, "sqlite3", filepath.Join(backing, "app.db"), "pragma journal_mode=delete; create table rows(name primary key, payload)")
	d := mount(t, backing)
	var running sync.WaitGroup
	var commits atomic.Int64
	acknowledged := make([][]string, 3)
	for i, dir := range []string{d.Mountpoint, backing, mount(t, backing).Mountpoint} {
		running.Go(func() {
			acknowledged[i] = sqliteWriter(t.Context(), t, filepath.Join(dir, "app.db"), fmt.Sprint(i), 60, &commits)
		})
	}
	running.Wait()
	if commits.Load() != 180 {
		t.Errorf("%d of 180 commits succeeded", commits.Load())
	}
	expectRows(t, filepath.Join(backing, "app.db"), acknowledged)
}

// pgCluster is a PostgreSQL server that listens only on a socket in a folder of its own.
type pgCluster struct {
	t      testing.TB
	owner  syscall.Credential
	socket string
}

func newPGCluster(t testing.TB, dataDir string) *pgCluster {
	nobody, err := user.Lookup("nobody")
	check(t, err)
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	c := &pgCluster{t: t, owner: syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, socket: tempDir(t)}
	check(t, os.Chown(dataDir, uid, gid))
	check(t, os.Chown(c.socket, uid, gid))
	return c
}

func (c *pgCluster) command(program string, args ...string) *exec.Cmd {
	cmd := command(c.t, program, args...)
	cmd.Dir, cmd.Env = c.socket, []string{"PGHOST=" + c.socket, "PGDATABASE=postgres", "LC_ALL=C"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &c.owner}
	return cmd
}

func (c *pgCluster) query(sql string) string {
	return strings.TrimSpace(output(c.t, c.command("psql", "-XAtc", sql)))
}

// start returns a function that stops the server with a signal.
func (c *pgCluster) start(dataDir string) (stop func(syscall.Signal)) {
	server := c.command("postgres", "-D", dataDir, "-k", c.socket, "-c", "listen_addresses=", "-c", "shared_buffers=2MB")
	check(c.t, server.Start())
	var once sync.Once
	stop = func(signal syscall.Signal) {
		once.Do(func() { _ = server.Process.Signal(signal); _ = server.Wait() })
	}
	c.t.Cleanup(func() { stop(syscall.SIGQUIT) })
	eventually(c.t, "PostgreSQL is ready", func() bool { return c.command("pg_isready").Run() == nil })
	return stop
}

func TestPostgreSQLRecoversFromACrashOfTheDaemon(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	backing := tempDir(t)
	c := newPGCluster(t, backing)
	d := mount(t, backing, "--allow-other", "--pool-size=4M")
	output(t, c.command("initdb", "--no-sync", "--data-checksums", "--auth=trust", "--wal-segsize=1", d.Mountpoint))
	stop := c.start(d.Mountpoint)
	output(t, c.command("pgbench", "--initialize", "--quiet"))
	load := c.command("pgbench", "--client=4", "--time=100", "--no-vacuum")
	check(t, load.Start())
	committed := 0
	eventually(t, "pgbench has committed", func() bool {
		committed, _ = strconv.Atoi(c.query("select count(*) from pgbench_history"))
		return committed > 300
	})

	d.kill()
	stop(syscall.SIGQUIT)
	_ = load.Wait() // it fails with its server
	d.start()
	stop = c.start(d.Mountpoint)
	if got := c.query(fmt.Sprintf(`select count(*) >= %d, sum(delta) = (select sum(abalance) from pgbench_accounts)
		from pgbench_history`, committed)); got != "t|t" {
		t.Errorf("all commits kept, and balances agree: %s", got)
	}
	stop(syscall.SIGINT)
	output(t, c.command("pg_checksums", "--check", d.Mountpoint))
	output(t, c.command("pg_checksums", "--check", backing))
}
