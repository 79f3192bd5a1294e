package integration

import (
	"archive/zip"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The name says nothing, so that the content must.
const zipName = "archive.bin"

// makeZip archives large and small members of several kinds, in no order of their names.
func makeZip(t testing.TB, members int, options ...string) (dir string) {
	t.Helper()
	source, dir := tempDir(t), tempDir(t)
	var names []string
	for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(members) {
		name := fmt.Sprintf("item-%04d.%s", n, []string{"raw", "jpg", "xml", "raw"}[n%4])
		writeFile(t, filepath.Join(source, name), randomBytes(uint64(n), []int{200, 60, 20, 150}[n%4]*KiB+n))
		names = append(names, name)
	}
	zip := command(t, "zip", slices.Concat([]string{"-q", "-0"}, options, []string{filepath.Join(dir, zipName)}, names)...)
	zip.Dir, zip.Stdin = source, strings.NewReader(strings.Repeat("A long comment.\n", 200))
	output(t, zip)
	return dir
}

// zipReader reads the members that choose returns, in that order.
func zipReader(choose func([]*zip.File) []*zip.File) formatReader {
	return func(t testing.TB, root string) string {
		archive, err := zip.OpenReader(filepath.Join(root, zipName))
		check(t, err)
		defer archive.Close()
		digest := sha256.New()
		for _, member := range choose(archive.File) {
			content, err := member.Open()
			check(t, err)
			_, err = io.Copy(digest, content)
			check(t, err)
		}
		return fmt.Sprintf("%x", digest.Sum(nil))
	}
}

var (
	zipByName = zipReader(func(members []*zip.File) []*zip.File {
		slices.SortFunc(members, func(a, b *zip.File) int { return strings.Compare(a.Name, b.Name) })
		return members[:len(members)/3]
	})
	zipAtRandom = zipReader(func(members []*zip.File) (some []*zip.File) {
		for _, i := range rand.New(rand.NewPCG(3, 4)).Perm(len(members))[:len(members)/8] {
			some = append(some, members[i])
		}
		return some
	})
)

func unzipPhotos(t testing.TB, root string) string {
	return run(t, "unzip", "-t", filepath.Join(root, zipName), "*.jpg")[len(root)+len("Archive:  "):][:1000]
}

func TestZipMembersAreFetchedInTheReadersOrder(t *testing.T) {
	for name, options := range map[string][]string{"plain": nil, "zip64": {"-fz"}, "streamed with a comment": {"-fd", "-z"}} {
		t.Run(name, func(t *testing.T) {
			data := makeZip(t, 200, options...)
			for _, read := range []formatReader{zipByName, zipAtRandom, unzipPhotos} {
				readWithFormat(t, data, "zip", read).expectFollowed()
			}
		})
	}
}

func TestZipAfterAProgramIsFollowed(t *testing.T) {
	data := makeZip(t, 200)
	path := filepath.Join(data, zipName)
	check(t, os.WriteFile(path, append(randomBytes(1, 100_000), readFile(t, path)...), 0o644))
	readWithFormat(t, data, "zip", zipByName).expectFollowed()
}

func TestListingAZipFetchesNoMember(t *testing.T) {
	list := zipReader(func([]*zip.File) []*zip.File { return nil })
	readWithFormat(t, makeZip(t, 200), "zip", list).expectGuessedAtMost(32 * KiB)
}

func BenchmarkZip(b *testing.B) {
	data := makeZip(b, 1000)
	benchmarkReader(b, "unzip", data, "zip", unzipPhotos)
	benchmarkReader(b, "by-name", data, "zip", zipByName)
	benchmarkReader(b, "random", data, "zip", zipAtRandom)
}
