package slowstore

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// serve mounts the store, and answers each line of its input, which names a
// fault or is empty, with the counters. At the end of its input it unmounts.
func serve(configJSON string) error {
	var config Config
	if err := json.Unmarshal([]byte(configJSON), &config); err != nil {
		return err
	}
	syscall.Umask(0) // the kernel has applied the caller's
	link := newLink(config)
	if err := mount(config, link); err != nil {
		return err
	}
	replies := json.NewEncoder(os.Stdout)
	for lines := bufio.NewScanner(os.Stdin); replies.Encode(link.counters()) == nil && lines.Scan(); {
		if fault := Fault(lines.Text()); fault != "" {
			link.inject(fault)
		}
	}
	return Detach(config.Path)
}

func mount(config Config, link *link) error {
	root, err := fs.NewLoopbackRoot(config.Data)
	if err != nil {
		return err
	}
	entryTTL := 10 * config.AttrTTL // the ratio of NFS's defaults for directories and files
	options := &fs.Options{AttrTimeout: &config.AttrTTL, EntryTimeout: &entryTTL, NullPermissions: true}
	options.MountOptions = fuse.MountOptions{
		Name: childName, AllowOther: os.Geteuid() == 0, DirectMount: true,
		MaxWrite: 1 << 20, MaxBackground: maxInFlight,
		DisableXAttrs: !config.XAttrs, DisableSplice: true, DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		DisableReadDirPlus: config.TimeStep > 0, // its timestamps are out of reach
	}
	share := &share{RawFileSystem: fs.NewNodeFS(root, options), link: link, timeStep: config.TimeStep}
	server, err := fuse.NewServer(share, config.Path, &options.MountOptions)
	if err != nil {
		return err
	}
	go server.Serve()
	return server.WaitMount()
}

// Detach removes the FUSE mount at path, even if it is busy or dead.
func Detach(path string) error {
	if syscall.Unmount(path, syscall.MNT_DETACH) == nil {
		return nil
	}
	return exec.Command("fusermount3", "-uz", "--", path).Run()
}
