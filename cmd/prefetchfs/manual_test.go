package main

import (
	"os"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/schema"
)

func TestReferenceIsInStep(t *testing.T) {
	var want strings.Builder
	root := rootCommand()
	root.SetOut(&want)
	root.SetArgs([]string{"manual", "reference"})
	if err := root.Execute(); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../../docs/reference.md"); err != nil || string(got) != want.String() {
		t.Errorf("docs/reference.md is out of step with the code (%v): run `make docs`", err)
	}
}

func TestEveryStatIsDescribed(t *testing.T) {
	for _, field := range schema.Describe() {
		if field.Help == "" {
			t.Errorf("%s has no help tag: see package schema", field.Path)
		}
	}
}
