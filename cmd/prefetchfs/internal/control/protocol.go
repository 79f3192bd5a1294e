// Package control is the channel through which a mount's owner watches and
// steers it: a unix socket whose name is in an owner-only control file. Unlike
// a file that takes writes, it works on a read-only mount.
//
// Each connection carries one request and its replies. They are in gob because,
// unlike JSON, it keeps names that are not UTF-8.
package control

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/prefetch"
)

// FileName is the control file that holds the socket's name.
const FileName = "control"

const protocolVersion = 1

type verb int

const (
	verbBusy verb = iota + 1
	verbWarm
	verbSet
	verbStop
	verbAwaitExit
)

type request struct {
	Version      int
	Verb         verb
	Action       Action
	Files        []File
	Changes      []Setting
	Limit, Parts int
}

// reply is the last on its connection unless it reports progress.
type reply struct {
	Progress int64
	Err      string
	Busy     []prefetch.BusyFile
	Settings []Setting
}

// Setting is a flag's name and value.
type Setting struct{ Name, Value string }

func peerUID(conn *net.UnixConn) (uint32, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(controlErr, err); err != nil {
		return 0, err
	}
	return peer.Uid, nil
}
