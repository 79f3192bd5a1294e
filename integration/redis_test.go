package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

func init() { logging.Disable() }

// redisServer is a redis-server on an address of its own in 127.0.0.0/8, so
// that nothing else can take its port while it is stopped.
type redisServer struct {
	*redis.Client // through a socket, whatever the configuration
	host          string

	t       testing.TB
	args    []string
	process *exec.Cmd
}

// redisPort is below the ephemeral ports, and so is the port of a Cluster's bus.
const redisPort = "17391"

func newRedis(t testing.TB, password string, config ...string) *redisServer {
	t.Helper()
	var octets [3]byte
	_, _ = rand.Read(octets[:])
	dir := tempDir(t)
	r := &redisServer{t: t, host: fmt.Sprintf("127.%d.%d.%d", 1+octets[0]%254, octets[1], 1+octets[2]%254)}
	socket, file := filepath.Join(dir, "socket"), filepath.Join(dir, "redis.conf")
	config = append([]string{
		"bind " + r.host, "port " + redisPort, "unixsocket " + socket, "dir " + dir, "protected-mode no", fmt.Sprintf("requirepass %q", password),
	}, config...)
	writeFile(t, file, []byte(strings.ReplaceAll(strings.Join(config, "\n"), "$HOST", r.host)))
	r.args = []string{file, "--save", ""}
	r.Client = redis.NewClient(&redis.Options{Network: "unix", Addr: socket, Password: password, DialerRetries: 1, MaxRetries: -1})
	t.Cleanup(func() {
		_ = r.Close()
		r.kill()
	})
	return r
}

func startRedis(t testing.TB, config ...string) *redisServer {
	t.Helper()
	r := newRedis(t, "", config...)
	r.start()
	return r
}

func (r *redisServer) start() {
	r.t.Helper()
	r.process = exec.Command(requireProgram(r.t, "redis-server"), r.args...)
	r.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(r.t, r.process.Start())
	eventually(r.t, "Redis answers", func() bool { return r.Ping(r.t.Context()).Err() == nil })
}

func (r *redisServer) kill() {
	if r.process != nil {
		_ = r.process.Process.Kill()
		_ = r.process.Wait()
		r.process = nil
	}
}

func (r *redisServer) address() string { return net.JoinHostPort(r.host, redisPort) }

// url has a timeout that a loaded machine does not reach.
func (r *redisServer) url() string { return "redis://" + r.address() + "?timeout=20s" }

func (r *redisServer) do(args ...any) string {
	r.t.Helper()
	reply, err := r.Do(r.t.Context(), args...).Result()
	check(r.t, err)
	return fmt.Sprint(reply)
}

func (r *redisServer) keys(pattern string) []string {
	r.t.Helper()
	keys, err := r.Keys(r.t.Context(), pattern).Result()
	check(r.t, err)
	return keys
}

func (r *redisServer) info(section, name string) string {
	return r.InfoMap(r.t.Context()).Item(section, name)
}

func startRedisCluster(t testing.TB) (nodes []*redisServer) {
	t.Helper()
	const slots = 16384
	for i := range 3 {
		node := startRedis(t, "cluster-enabled yes", "cluster-announce-ip $HOST")
		node.do("CLUSTER", "ADDSLOTSRANGE", i*slots/3, (i+1)*slots/3-1)
		node.do("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		for _, other := range nodes {
			node.do("CLUSTER", "MEET", other.host, redisPort)
		}
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		eventually(t, "the Cluster has formed", func() bool { return strings.Contains(node.do("CLUSTER", "INFO"), "cluster_state:ok") })
	}
	return nodes
}

func startSentinel(t testing.TB, password string, master *redisServer, masterPassword string) *redisServer {
	t.Helper()
	r := newRedis(t, password, fmt.Sprintf("sentinel monitor main %s %s 1", master.host, redisPort), "sentinel auth-pass main "+masterPassword)
	r.args = []string{r.args[0], "--sentinel"}
	r.start()
	return r
}

// writeCertificate makes a self-signed certificate for a host's address.
func writeCertificate(t testing.TB, host string) (certFile, keyFile string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(host)}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = host
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	dir := tempDir(t)
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	writeFile(t, certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	writeFile(t, keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	return certFile, keyFile
}

// slowProxy passes connections on to a server, and delays what clients send.
type slowProxy struct {
	net.Listener
	delay atomic.Int64
}

func startSlowProxy(t testing.TB, server *redisServer) *slowProxy {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(server.host, "0"))
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p := &slowProxy{Listener: listener}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.serve(client, server.address())
		}
	}()
	return p
}

func (p *slowProxy) serve(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	go func() { _, _ = io.Copy(client, server) }()
	buffer := make([]byte, MiB)
	for n, err := client.Read(buffer); err == nil; n, err = client.Read(buffer) {
		time.Sleep(time.Duration(p.delay.Load()))
		_, _ = server.Write(buffer[:n])
	}
}
