package bench

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/internal/media"
)

// modelShelf makes disks in memory. They answer at once; a Clock turns their
// transfers into time afterwards.
type modelShelf struct {
	planned plan
	lent    []*modelDisk
}

// newModelShelf stores size bytes on each disk, or one chunk if that is zero.
func newModelShelf(rotational bool, size int64) *modelShelf {
	// An SSD has no head to move, but each request takes a while to start.
	clock := Clock{Key: "ssd", Name: "SSD", SeekSeconds: 0.1e-3, BytesPerSecond: float64(drive.SolidState.BytesPerSecond)}
	if rotational {
		clock = Clock{Key: "hdd", Name: "HDD", SeekSeconds: drive.HardDisk.Seek.Seconds(), BytesPerSecond: float64(drive.HardDisk.BytesPerSecond)}
	}
	typical := media.Typical(widestTrial, rotational)
	return &modelShelf{planned: newPlan(clock, typical, cmp.Or(size, typical.ChunkSize))}
}

func (m *modelShelf) plan() plan { return m.planned }

func (m *modelShelf) devices(count int) (devices []array.Device, err error) {
	if err := m.close(); err != nil {
		return nil, err
	}
	for i := range count {
		// Mapped, so that only what is written takes memory, and only for one trial.
		memory, err := unix.Mmap(-1, 0, int(m.planned.room()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
		if err != nil {
			return nil, fmt.Errorf("no memory for a model disk: %w", err)
		}
		disk := &modelDisk{memory: memory, info: array.DeviceInfo{
			Path: fmt.Sprintf("model disk %d", i), Kind: array.Image, Size: int64(len(memory)), Direct: true, Rotational: m.planned.media.Rotational,
		}}
		m.lent, devices = append(m.lent, disk), append(devices, disk)
	}
	return devices, nil
}

func (m *modelShelf) close() (err error) {
	for _, disk := range m.lent {
		disk.mu.Lock()
		err, disk.memory = errors.Join(err, unix.Munmap(disk.memory)), nil
		disk.mu.Unlock()
	}
	m.lent = nil
	return err
}

type modelDisk struct {
	info   array.DeviceInfo
	mu     sync.Mutex
	memory []byte
}

func (d *modelDisk) transfer(bufs [][]byte, off int64, move func(stored, buffer []byte) int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if off+lengthOf(bufs) > int64(len(d.memory)) {
		return io.ErrUnexpectedEOF
	}
	for _, b := range bufs {
		off += int64(move(d.memory[off:], b))
	}
	return nil
}

func (d *modelDisk) ReadAt(bufs [][]byte, off int64) error {
	return d.transfer(bufs, off, func(stored, buffer []byte) int { return copy(buffer, stored) })
}

func (d *modelDisk) WriteAt(bufs [][]byte, off int64) error {
	return d.transfer(bufs, off, func(stored, buffer []byte) int { return copy(stored, buffer) })
}

func (*modelDisk) Flush() error             { return nil }
func (*modelDisk) Close() error             { return nil }
func (d *modelDisk) Info() array.DeviceInfo { return d.info }
