package integration

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestAShuffledFolderIsFetchedAhead(t *testing.T) {
	t.Parallel()
	store, names := storeOfPhotos(t, 12*KiB)
	d := mount(t, store.Path, "--predictors", "shuffle")
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(photoCount) {
		expectContent(t, d.path(names[i]), randomBytes(uint64(i), 12*KiB))
	}
	expectMostlyForeseen(t, d, "shuffle", photoCount*12*KiB)
}

func TestACachedFileOpensWithoutTheStoreAndSurvivesItsRemoval(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	brief := writeFile(t, filepath.Join(store.Data, "brief"), randomBytes(1, 12*KiB))
	held := writeFile(t, filepath.Join(store.Data, "held"), randomBytes(2, 12*KiB))
	time.Sleep(100 * time.Millisecond) // past the tick in which a change could hide
	d := mount(t, store.Path, "--min-ttl=10m", "--max-ttl=10m", "--predictors=none")
	expectContent(t, d.path("brief"), brief)
	expectContent(t, d.path("held"), held)
	eventually(t, "the idle descriptors are closed", func() bool { return !d.holds("brief") && !d.holds("held") })

	file := openFile(t, d.path("held"), os.O_RDONLY)
	check(t, os.Remove(d.path("held")))
	if !d.holds("held (deleted)") {
		t.Fatal("the removed file cannot be reached")
	}
	expectOpenContent(t, file, held)

	store.Inject(slowstore.FailAll)
	expectContent(t, d.path("brief"), brief)
}

// Or a daemon that is not root could lose a file that a program has open.
func TestACachedFileIsOpenedBeforeItsPermissionsChange(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{XAttrs: true})
	changes := map[string]func(path string) error{
		"chmod":    func(path string) error { return os.Chmod(path, 0) },
		"setxattr": func(path string) error { return unix.Setxattr(path, "user.any", []byte("x"), 0) },
	}
	for name := range changes {
		writeFile(t, filepath.Join(store.Data, name), randomBytes(1, 12*KiB))
	}
	time.Sleep(100 * time.Millisecond) // past the tick in which a change could hide
	d := mount(t, store.Path, "--min-ttl=10m", "--max-ttl=10m", "--predictors=none")
	for name := range changes {
		expectContent(t, d.path(name), randomBytes(1, 12*KiB))
	}
	for name, change := range changes {
		eventually(t, "the idle descriptor is closed", func() bool { return !d.holds(name) })
		openFile(t, d.path(name), os.O_RDONLY)
		check(t, change(d.path(name)))
		if !d.holds(name) {
			t.Errorf("%s came before the file was opened on the store", name)
		}
	}
}

// holds reports whether the daemon has a file of this name open.
func (d *daemon) holds(name string) bool {
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", d.pid()))
	return slices.ContainsFunc(links, func(link string) bool {
		target, _ := os.Readlink(link)
		return filepath.Base(target) == name
	})
}
