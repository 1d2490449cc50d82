package bench

import "math/rand/v2"

// shortReadMax is the longest read of any paper, in cells.
const shortReadMax = 20

func lengthsUpTo(longest int) []int {
	lengths := make([]int, longest)
	for i := range lengths {
		lengths[i] = i + 1
	}
	return lengths
}

// A request reads some of the file's cells.
type request struct{ start, cells int64 }

// shortRequests returns, for each of some states of the array, reads of every
// length from every cell of a stripe. If those are too many, it returns a sample
// that is the same for every layout of a code.
func (v *volume) shortRequests(lengths []int, states int) [][]request {
	random := rand.New(rand.NewPCG(1, 1))
	starts, columns := len(v.profile.Order()), v.profile.Code().Columns()
	segmentCells := v.segmentBytes() / int64(v.profile.CellSize())
	// Reads are spread over the file by whole turns of the columns, which leave
	// each cell on its disk.
	turnCells := int64(starts * columns)
	turns := (segmentCells-int64(starts)-shortReadMax)/turnCells + 1

	// Each length takes its turn, so that a sample has as many of one as of another.
	orders := make([][]int, len(lengths))
	for i := range orders {
		orders[i] = random.Perm(starts * states)
	}
	requests := make([][]request, states)
	for n := range min(v.reads, len(lengths)*starts*states) {
		drawn := orders[n%len(lengths)][n/len(lengths)]
		start := random.Int64N(int64(len(v.segments)))*segmentCells + random.Int64N(turns)*turnCells + int64(drawn%starts)
		requests[drawn/starts] = append(requests[drawn/starts], request{start, int64(lengths[n%len(lengths)])})
	}
	return requests
}

func (v *volume) readAll(requests []request, into *mean) error {
	cell := int64(v.profile.CellSize())
	for _, r := range requests {
		c, err := v.read(r.start*cell, r.cells*cell)
		if err != nil {
			return err
		}
		asked := r.cells * cell
		extra := c.read - (asked - c.decoded)
		values := map[string]float64{
			parallelism.Key:           float64(asked) / float64(c.busiest),
			extraCells.Key:            float64(extra) / float64(cell),
			extraData.Key:             float64(extra-c.parityRead) / float64(cell),
			readSpeed.by(v.clock).Key: float64(asked) / c.elapsed / 1e6,
			readTime.by(v.clock).Key:  c.elapsed * 1e3,
		}
		into.add(1, values)
	}
	return nil
}

// healthyReads averages reads of the given lengths, with every disk there.
func (v *volume) healthyReads(lengths []int) (Row, error) {
	var m mean
	err := v.readAll(v.shortRequests(lengths, 1)[0], &m)
	return Row{Values: m.values()}, err
}

// degradedReads averages reads of the given lengths, with each disk lost in turn.
func (v *volume) degradedReads(lengths []int) (Row, error) {
	requests := v.shortRequests(lengths, v.profile.Code().Disks())
	return v.withEachDiskLost(func(i int) []request { return requests[i] })
}

func (v *volume) withEachDiskLost(requestsFor func(int) []request) (Row, error) {
	var m mean
	for i, disk := range v.disks() {
		if err := v.without(disk, func() error { return v.readAll(requestsFor(i), &m) }); err != nil {
			return Row{}, err
		}
	}
	return Row{Values: m.values()}, nil
}

func (v *volume) wholeSegments() []request {
	cells := v.segmentBytes() / int64(v.profile.CellSize())
	requests := make([]request, len(v.segments))
	for i := range requests {
		requests[i] = request{int64(i) * cells, cells}
	}
	return requests
}

// longReads reads the whole file, a segment at a time.
func (v *volume) longReads() (Row, error) {
	var m mean
	err := v.readAll(v.wholeSegments(), &m)
	return Row{Values: m.values()}, err
}
