package kv

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// claimFolder creates the state folder and locks it. The lock is on the folder
// itself, so no damage inside it can let a second mount in.
func claimFolder(dir string) (*os.File, error) {
	folder, err := openFolder(dir)
	if err == nil {
		if err = syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
			return folder, nil
		}
		_ = folder.Close()
	}
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, ErrInUse
	}
	return nil, err
}

func openFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// A folder that holds other things is not ours to make private.
	if entries, err := os.ReadDir(dir); err == nil && len(entries) == 0 {
		_ = os.Chmod(dir, 0o700) // the database's own folder is private in any case
	}
	return os.Open(dir)
}

const tablesName = "db"

func (db *DB) tablesDir() string { return filepath.Join(db.dir, tablesName) }

// IsIn reports whether dir holds a database.
func IsIn(dir string) bool {
	entries, _ := os.ReadDir(filepath.Join(dir, tablesName)) // a folder that is not there holds nothing
	return slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return strings.HasPrefix(e.Name(), "MANIFEST-") })
}

func (db *DB) openOrStartAfresh() *tables {
	t, err := openTables(db.tablesDir(), db.log)
	if err != nil {
		return db.startAfresh(err)
	}
	return t
}

// startAfresh sets the database aside, keeping only the latest such copy. It
// returns nil when the fault lies with the disk and not with the database.
func (db *DB) startAfresh(cause error) *tables {
	if !isDamage(cause) {
		db.warnUnusable(cause)
		return nil
	}
	aside := db.tablesDir() + ".damaged"
	_ = os.RemoveAll(aside) // if this fails, so does the rename
	if err := os.Rename(db.tablesDir(), aside); err != nil && !errors.Is(err, fs.ErrNotExist) {
		db.warnUnusable(err)
		return nil
	}
	db.log.Warn("damaged state set aside; starting afresh", "path", aside, "cause", cause.Error())
	t, err := openTables(db.tablesDir(), db.log)
	if err != nil {
		db.warnUnusable(err)
	}
	return t
}

func (db *DB) warnUnusable(cause error) {
	db.log.Warn("state folder unusable; nothing is kept for the next mount", "path", db.dir, "cause", cause.Error())
}

// isDamage lists what is not damage, because pebble has no reliable mark for
// what is: a missing table, for one, is a plain error.
func isDamage(err error) bool {
	passing := []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EROFS, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM}
	return !slices.ContainsFunc(passing, func(target error) bool { return errors.Is(err, target) })
}
