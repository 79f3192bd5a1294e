package control

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// Client steers one mount. It is safe for concurrent use.
type Client struct{ socket string }

// Connect finds the mount's socket.
func Connect(mount mounts.Mount) (*Client, error) {
	name, err := mount.ControlFile(FileName)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("only the owner of the mount at %q may do this", mount.Path)
	}
	if err != nil {
		return nil, err
	}
	return &Client{strings.TrimSpace(string(name))}, nil
}

// Busy returns the files that were lately read, each mapped in so many parts.
func (c *Client) Busy(ctx context.Context, limit, parts int) ([]prefetch.BusyFile, error) {
	r, err := c.call(ctx, request{Verb: verbBusy, Limit: limit, Parts: parts}, nil)
	return r.Busy, err
}

// Warm applies an action to files, and reports each number of bytes that are
// done. It changes nothing if they cannot fit.
func (c *Client) Warm(ctx context.Context, action Action, files []File, progress func(int64)) error {
	_, err := c.call(ctx, request{Verb: verbWarm, Action: action, Files: files}, progress)
	return err
}

// Set makes all of the changes or none, and returns what can be changed.
func (c *Client) Set(ctx context.Context, changes []Setting) ([]Setting, error) {
	r, err := c.call(ctx, request{Verb: verbSet, Changes: changes}, nil)
	return r.Settings, err
}

// Stop does what SIGTERM does.
func (c *Client) Stop(ctx context.Context) error {
	_, err := c.call(ctx, request{Verb: verbStop}, nil)
	return err
}

// Exited returns a channel that is closed when the daemon has ended, and so has
// saved its state and let go of its folder, or when ctx has.
func (c *Client) Exited(ctx context.Context) (<-chan struct{}, error) {
	conn, err := c.send(ctx, request{Verb: verbAwaitExit})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if _, err := receive(conn, nil); err != nil {
		return nil, err
	}
	exited := make(chan struct{})
	go func() { _, _ = io.Copy(io.Discard, conn); close(exited) }()
	return exited, nil
}

func (c *Client) call(ctx context.Context, req request, progress func(int64)) (reply, error) {
	conn, err := c.send(ctx, req)
	if err != nil {
		return reply{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	r, err := receive(conn, progress)
	return r, cmp.Or(ctx.Err(), err)
}

func (c *Client) send(ctx context.Context, req request) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socket)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), errors.New("cannot reach the mount's daemon: it has ended, or runs in another network namespace"))
	}
	req.Version = protocolVersion
	_ = gob.NewEncoder(conn).Encode(req) // a failure shows when the reply is due
	return conn, nil
}

func receive(conn net.Conn, progress func(int64)) (reply, error) {
	for decoder := gob.NewDecoder(conn); ; {
		var r reply
		switch err := decoder.Decode(&r); {
		case err != nil:
			return r, errors.New("the mount's daemon hung up")
		case r.Err != "":
			return r, errors.New(r.Err)
		case r.Progress == 0:
			return r, nil
		case progress != nil:
			progress(r.Progress)
		}
	}
}
