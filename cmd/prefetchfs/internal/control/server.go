package control

import (
	"context"
	"crypto/rand"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/prefetchfs/prefetchfs/prefetch"
)

const (
	maxConnections = 64
	maxRequest     = 256 << 20 // the names of millions of files
	maxView        = 1024      // files, and parts of each
	// clientTimeout keeps a client that was suspended from holding anything up.
	clientTimeout = 10 * time.Second
)

// Mount is what the owner may steer.
type Mount struct {
	Engine *prefetch.Engine
	Set    func(changes []Setting) (now []Setting, err error) // all of them or none
	Stop   func()
}

// Server answers the owner's requests.
type Server struct{ listener *net.UnixListener }

// Listen takes a fresh name in the abstract namespace, where a killed daemon
// leaves nothing behind.
func Listen() (*Server, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: "@prefetchfs/" + rand.Text()})
	if err != nil {
		return nil, fmt.Errorf("control socket: %w", err)
	}
	return &Server{listener}, nil
}

// File returns the content of the control file.
func (s *Server) File() []byte { return []byte(s.listener.Addr().String() + "\n") }

// Close stops new requests. Those who await the exit stay connected until then.
func (s *Server) Close() error { return s.listener.Close() }

// Serve answers requests until Close.
func (s *Server) Serve(mount Mount) {
	slots := make(chan struct{}, maxConnections)
	for {
		conn, err := s.listener.AcceptUnix()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(100 * time.Millisecond) // out of descriptors
		case !fromOwner(conn):
			_ = conn.Close()
		default:
			slots <- struct{}{}
			go func() {
				defer func() { <-slots }()
				defer conn.Close()
				mount.converse(conn)
			}()
		}
	}
}

func fromOwner(conn *net.UnixConn) bool {
	uid, err := peerUID(conn)
	return err == nil && (uid == 0 || int(uid) == os.Geteuid())
}

func (m Mount) converse(conn net.Conn) {
	var req request
	_ = conn.SetReadDeadline(time.Now().Add(clientTimeout))
	if gob.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&req) != nil {
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	ctx, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	go func() { _, _ = io.Copy(io.Discard, conn); hangUp() }()

	encoder := gob.NewEncoder(conn) // safe for concurrent use
	send := func(r reply) {
		_ = conn.SetWriteDeadline(time.Now().Add(clientTimeout))
		if encoder.Encode(r) != nil {
			_ = conn.Close()
		}
	}
	last, err := m.answer(ctx, req, func(bytes int64) { send(reply{Progress: bytes}) })
	if err != nil {
		last.Err = err.Error()
	}
	send(last)
	if req.Verb == verbAwaitExit {
		<-ctx.Done()
	}
}

func (m Mount) answer(ctx context.Context, req request, progress func(int64)) (r reply, err error) {
	if req.Version != protocolVersion {
		return r, errors.New("the mount runs another version of prefetchfs; mount it again")
	}
	switch req.Verb {
	case verbBusy:
		r.Busy = m.Engine.Busy(min(max(req.Limit, 0), maxView), min(req.Parts, maxView))
	case verbWarm:
		err = (&warming{engine: m.Engine, action: req.Action, progress: progress}).run(ctx, req.Files)
	case verbSet:
		r.Settings, err = m.Set(req.Changes)
	case verbStop:
		m.Stop()
	case verbAwaitExit:
	default:
		err = errors.New("unknown request")
	}
	return r, err
}
