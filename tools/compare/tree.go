package main

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"
)

const treeSeries = "tree"

// A tree is an archive of a directory of small files.
type tree struct {
	archive string
	files   int64 // directories included
}

// packTree archives a directory, by default Go's sources, into dir.
func packTree(ctx context.Context, source, dir string) (tree, error) {
	if source == "" {
		root, err := execute(ctx, "go", "env", "GOROOT")
		if err != nil {
			return tree{}, fmt.Errorf("cannot find Go's sources, so give --tree: %w", err)
		}
		source = filepath.Join(string(bytes.TrimSpace(root)), "src")
	}
	archive := filepath.Join(dir, "tree.tar")
	// tar lists one name on each line, and escapes any line break in it.
	names, err := execute(ctx, "tar", "--create", "--verbose", "--file", archive, "--no-unquote", "--directory", source, ".")
	return tree{archive, int64(bytes.Count(names, []byte("\n")))}, err
}

func treeWorkloads() []workload {
	onTree := func(name string, line func(archive, dir string) []string) step {
		return step{name, func(ctx context.Context, t *turn) (float64, error) {
			dir := filepath.Join(t.mountPoint(), "tree")
			return rate(ctx, t.tree.files, []string{"mkdir", "-p", dir}, line(t.tree.archive, dir), t.sync(t.mountPoint()))
		}}
	}
	unpack := onTree("unpacking", func(archive, dir string) []string {
		return []string{"tar", "--extract", "--file", archive, "--no-unquote", "--directory", dir}
	})
	// Not to /dev/null, for which tar reads no file.
	read := onTree("reading the tree", func(_, dir string) []string {
		return []string{"tar", "--create", "--file", "/dev/zero", "--no-unquote", "--directory", dir, "."}
	})
	remove := onTree("deleting", func(_, dir string) []string { return []string{"rm", "-r", dir} })
	return []workload{
		{"unpack", "unpack a tree", filesPerSecond, treeSeries, nil, unpack, 0},
		{"read-tree", "read the tree", filesPerSecond, treeSeries, []step{unpack}, read, 0},
		{"delete", "delete the tree", filesPerSecond, treeSeries, []step{unpack}, remove, 0},
	}
}
