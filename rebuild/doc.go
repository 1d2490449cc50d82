// Package rebuild opens an array as a Volume, and holds all that checks or
// moves its data: rebuild, scrub, fsck, cleaning and conversion.
//
// A Volume only connects parts, each of which owns its state and its lock:
//
//	volume.go, open.go   making the parts, opening and closing
//	registry.go          the kinds of job, one line each
//	queue.go             starting, joining and resuming jobs
//	keeper.go            asking each kind whether a job is due
//	job_*.go             one kind of job for each prefix
//	cleaner.go           freeing space for a writer that has none
//	disk_*.go            adding, finding and judging disks
//	fsck*.go             Check and GiveUp
//	status*.go           the status
package rebuild

// docs/design/rebuild.md explains them, and lists every lock and their order.
