package label

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/zeebo/xxh3"
)

const diskSize = 4 << 20

func sample(members int) *Label {
	l := &Label{
		Array: uuid.UUID{0xaa}, Disk: uuid.UUID{1}, Generation: 7<<32 | 5, Confirmed: 6<<32 | 9, Written: 1_800_000_000,
		ChunkSize: 256 << 10, NextID: uint16(members), Name: "media", Anchor: []byte{1, 2, 3},
		Former: []Former{{uuid.UUID{0xff}, Trail{2<<32 | 8, []Generation{3<<32 | 4}}}},
	}
	for i := range members {
		l.Members = append(l.Members, Member{
			ID: uint16(i), UUID: uuid.UUID{byte(i + 1)}, Flags: BlockDevice | Leaving, Risk: 2, Size: diskSize, Since: 77,
			Errors: Errors{1, 2, 3}, Trail: Trail{l.Confirmed, []Generation{l.Generation}}, Path: "/dev/sdb", Domain: "left",
		})
	}
	return l
}

type memoryDisk []byte

func diskWith(blocks []byte) memoryDisk {
	d := make(memoryDisk, diskSize)
	d.put(Head, blocks)
	d.put(Tail, blocks)
	return d
}

func (d memoryDisk) put(end End, blocks []byte) {
	for _, slot := range end.Slots(diskSize) {
		copy(d[slot:], blocks)
	}
}

func (d memoryDisk) copies() *Copies {
	return Read(func(off int64, n int) ([]byte, error) { return d[off : off+int64(n)], nil }, int64(len(d)))
}

func TestFormatOneIsFrozen(t *testing.T) {
	want := strings.Join([]string{
		"656366736469736b", "e3000000", "01000000", "0000400000000000", "00",
		"aa000000000000000000000000000000", "01000000000000000000000000000000",
		"0500000007000000", "0900000006000000", "00d2496b00000000",
		"00000400", "0100", "05006d65646961", "0300010203", "01",
		"0000", "01000000000000000000000000000000", "14", "02", "0000400000000000", "4d00000000000000",
		"0100000000000000", "0200000000000000", "0300000000000000",
		"0900000006000000", "01", "0500000007000000", "08002f6465762f736462", "04006c656674",
		"01", "ff000000000000000000000000000000", "0800000002000000", "01", "0400000003000000",
	}, "")
	if got := hex.EncodeToString(sample(1).marshal()); got != want {
		t.Errorf("body:\n got %s\nwant %s", got, want)
	}
	if got := xxh3.Hash(diskWith(sample(50).Blocks())); got != 0x87e83c90f54aee1e {
		t.Errorf("a labelled disk hashes to %#x", got)
	}
}

func TestLargestLabelFitsItsSlot(t *testing.T) {
	l := sample(MaxMembers)
	l.Name, l.Anchor = strings.Repeat("n", MaxName), make([]byte, MaxAnchor)
	for i := range l.Members {
		m := &l.Members[i]
		m.Path, m.Domain, m.Attempts = strings.Repeat("p", MaxPath), strings.Repeat("d", MaxDomain), make([]Generation, MaxAttempts)
	}
	l.Former = slices.Repeat([]Former{{Trail: l.Members[0].Trail}}, MaxFormer)
	if size := len(l.Blocks()); size > SlotSize {
		t.Fatalf("it takes %d bytes", size)
	}
	for i, c := range diskWith(l.Blocks()).copies() {
		if !reflect.DeepEqual(c.Label, l) {
			t.Errorf("copy %d differs: %v", i, c.Err)
		}
	}
}

func TestEveryFlippedByteIsDamage(t *testing.T) {
	blocks := sample(50).Blocks()
	d := diskWith(blocks)
	for hit, start := range Head.Slots(diskSize) {
		for at := start; at < start+int64(len(blocks)); at += 7 {
			d[at] ^= 0x10
			if c := d.copies(); !c.Damaged(hit) || c[hit].Label != nil || c.Damaged(1-hit) {
				t.Fatalf("byte %d flipped: %v, %v", at, c[0].Err, c[1].Err)
			}
			d[at] ^= 0x10
		}
	}
}

func TestTornWriteIsNotDamage(t *testing.T) {
	for _, sizes := range [][2]int{{2, 50}, {50, 2}} {
		next := sample(sizes[1])
		next.Generation++
		whole := next.Blocks()
		for lost := 0; lost < 2*len(whole); lost += sectorSize {
			d := diskWith(sample(sizes[0]).Blocks())
			hit := lost / len(whole)
			sector := d[int(Head.Slots(diskSize)[hit])+lost%len(whole):][:sectorSize]
			old := bytes.Clone(sector)
			d.put(Head, whole)
			copy(sector, old)
			c := d.copies()
			if !errors.Is(c[hit].Err, ErrTorn) || c.Damaged(hit) || c.Newest().Generation != next.Generation || c.Expendable() != Tail {
				t.Fatalf("sector at %d lost: %v", lost, c[hit].Err)
			}
		}
	}
}

func TestWhatIsUnknownIsRefusedByName(t *testing.T) {
	flagged := sample(1)
	flagged.Members[0].Flags = 0x80
	newer := sample(1).marshal()
	newer[12] = 2
	featured := append(appendText(append(sample(1).marshal()[:prefixSize+8], 1), "snapshots"), "and more"...)
	le.PutUint32(featured[len(magic):], uint32(len(featured)))
	for name, body := range map[string][]byte{"flags 0x80": flagged.marshal(), "version 2": newer, `feature "snapshots"`: featured} {
		if err := diskWith(blocksOf(body)).copies().Unsupported(); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestWholeDiskDoesNotPassForItsLastPartition(t *testing.T) {
	whole := append(make(memoryDisk, 2*Margin), diskWith(sample(1).Blocks())...)
	if c := whole.copies(); c.Newest() != nil || !c.Unlabelled() {
		t.Errorf("found %+v", c)
	}
}

// FuzzLabel reads its input both as a body under good checksums and as the raw
// bytes of a slot.
func FuzzLabel(f *testing.F) {
	f.Add(sample(1).marshal())
	f.Add(sample(3).marshal()[:100])
	f.Add(sample(2).Blocks())
	f.Add([]byte(magic + "\xff\xff\xff\xff"))
	d := make(memoryDisk, diskSize)
	f.Fuzz(func(t *testing.T, data []byte) {
		data = data[:min(len(data), maxBody)]
		if l, err := unmarshal(data); err == nil && !bytes.Equal(l.marshal(), data) {
			t.Fatal("a label does not encode as it was read")
		}
		for _, blocks := range [][]byte{data, blocksOf(data)} {
			clear(d[outerInset:Margin])
			d.put(Head, blocks)
			if c := d.copies(); c.Newest() != nil {
				if _, verdicts := Judge([]*Copies{c}); verdicts[0] != Ours {
					t.Fatal("a disk is not of its own history")
				}
			}
		}
	})
}
