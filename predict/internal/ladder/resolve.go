package ladder

import (
	"net/url"
	"path"
	"strings"
)

// maxPath is PATH_MAX.
const maxPath = 4096

// Resolve returns the path that a reference names when it stands in the file
// or directory base, of which only a directory ends in a slash. The result is
// empty if base is, or for a URL, an absolute path or one that leaves the tree.
func Resolve(base, reference string) string {
	if end := strings.IndexAny(reference, "?#"); end >= 0 {
		reference = reference[:end]
	}
	if first, _, _ := strings.Cut(reference, "/"); base == "" || strings.Contains(first, ":") {
		return ""
	}
	if decoded, err := url.PathUnescape(reference); err == nil {
		reference = decoded
	}
	if reference == "" {
		return base
	}
	if path.IsAbs(reference) || len(base)+len(reference) > maxPath || strings.Contains(reference, "\x00") {
		return ""
	}
	dir, _ := path.Split(base)
	name := path.Clean(dir + reference)
	if name == ".." || strings.HasPrefix(name, "../") {
		return ""
	}
	if strings.HasSuffix(reference, "/") {
		return name + "/"
	}
	return name
}
