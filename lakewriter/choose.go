package lakewriter

import (
	"cmp"
	"maps"
	"slices"
	"sort"

	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// The sorted files of a partition fall into layers: the heaviest set whose ranges do not overlap, the heaviest such set
// of the rest, and so on. A file is merged into the layer below once it weighs enough against the files that it
// overlaps there. So each layer is several times lighter than the last, and a row is rewritten a few times in each.
const (
	maxOverlapRatio = 6
	maxLayers       = 16
	// A file is rewritten once one row in deadShare is dead.
	deadShare = 4
	// Neighbours are merged once that many fit in one file.
	leastNeighbours = 4
)

// A chooser picks the files for the next rewrite.
type chooser struct {
	fileWeight int64
	// thorough takes any gain, whatever it costs.
	thorough bool
	// quiet says that no flush is coming to fold the small files.
	quiet bool
}

func weigh(files ...lake.Surveyed) (weight int64) {
	for _, file := range files {
		weight += 1 + file.LiveWeight(file.Dead)
	}
	return weight
}

func (c chooser) maxWeight() int64 { return lake.MaxRewriteFiles * c.fileWeight }

// choose returns some files of one partition, or none if there is nothing to gain.
func (c chooser) choose(files []lake.Surveyed) []lake.Surveyed {
	partitions := map[string][]lake.Surveyed{}
	for _, file := range files {
		if c.thorough || !small(file.File, c.fileWeight) {
			partitions[file.Partition] = append(partitions[file.Partition], file)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(partitions)) {
		files := partitions[name]
		slices.SortFunc(files, func(a, b lake.Surveyed) int {
			return cmp.Or(cmp.Compare(a.Last, b.Last), cmp.Compare(a.First, b.First), cmp.Compare(a.Location, b.Location))
		})
		for _, rule := range []func([]lake.Surveyed) []lake.Surveyed{c.unsorted, c.knot, c.overlapping, c.neighbours, c.misshapen} {
			if chosen := rule(files); len(chosen) > 0 {
				return chosen
			}
		}
	}
	return c.leftovers(files)
}

// leftovers picks the small files of a partition, if there are several or one has dead rows.
func (c chooser) leftovers(files []lake.Surveyed) []lake.Surveyed {
	partitions, weights := map[string][]lake.Surveyed{}, map[string]int64{}
	for _, file := range files {
		if c.quiet && small(file.File, c.fileWeight) && weights[file.Partition]+weigh(file) <= c.fileWeight {
			partitions[file.Partition] = append(partitions[file.Partition], file)
			weights[file.Partition] += weigh(file)
		}
	}
	for _, chosen := range partitions {
		if len(chosen) > 1 || chosen[0].Dead > 0 {
			return chosen
		}
	}
	return nil
}

// unsorted picks files whose range is not known: Trino's, and those from before a change of order.
func (c chooser) unsorted(files []lake.Surveyed) (chosen []lake.Surveyed) {
	var weight int64
	for _, file := range files {
		if !file.Sorted && (len(chosen) == 0 || weight+weigh(file) <= c.maxWeight()) {
			chosen, weight = append(chosen, file), weight+weigh(file)
		}
	}
	return chosen
}

// knot picks all the files of a chain of overlaps, if one rewrite can take them.
func (c chooser) knot(files []lake.Surveyed) []lake.Surveyed {
	for end := len(files); c.thorough && end > 0; {
		start, first := end-1, files[end-1].First
		for ; start > 0 && files[start-1].Last > first; start-- {
			first = min(first, files[start-1].First)
		}
		if chain := files[start:end]; len(chain) > 1 && weigh(chain...) <= c.maxWeight() {
			return chain
		}
		end = start
	}
	return nil
}

// overlapping picks the file that is cheapest to merge into the layer below it, with the files that it overlaps there.
func (c chooser) overlapping(files []lake.Surveyed) (chosen []lake.Surveyed) {
	var best float64
	below, rest := heaviestLayer(files)
	for depth := 1; depth < maxLayers && len(rest) > 0; depth++ {
		var layer []lake.Surveyed
		layer, rest = heaviestLayer(rest)
		for _, file := range layer {
			under := below[sort.Search(len(below), func(i int) bool { return below[i].Last > file.First }):]
			under = under[:sort.Search(len(under), func(i int) bool { return under[i].First >= file.Last })]
			ratio := float64(weigh(under...)) / float64(weigh(file))
			if len(under) > 0 && (c.thorough || ratio <= maxOverlapRatio) && (chosen == nil || ratio < best) {
				chosen, best = append([]lake.Surveyed{file}, under...), ratio
			}
		}
		below = layer
	}
	// What is left of a file whose range is too much for one rewrite ends up in the last new file, and is taken next.
	for end, weight := 0, int64(0); end < len(chosen); end++ {
		if weight += weigh(chosen[end]); end > 2 && weight > c.maxWeight() {
			return chosen[:end]
		}
	}
	return chosen
}

// heaviestLayer returns the heaviest set of files that do not overlap, and the others. All are in the order of Last.
func heaviestLayer(files []lake.Surveyed) (layer, rest []lake.Surveyed) {
	// Of the first i files, a layer can weigh best[i]. One that ends in file i has the others among the first apart[i].
	best, apart := make([]int64, len(files)+1), make([]int, len(files))
	for i, file := range files {
		apart[i] = sort.Search(i, func(j int) bool { return files[j].Last > file.First })
		best[i+1] = max(best[i], best[apart[i]]+weigh(file))
	}
	for i, open := len(files)-1, len(files); i >= 0; i-- {
		if i < open && best[i+1] > best[i] {
			layer, open = append(layer, files[i]), apart[i]
		} else {
			rest = append(rest, files[i])
		}
	}
	slices.Reverse(layer)
	slices.Reverse(rest)
	return layer, rest
}

// neighbours picks files that follow one another in the lowest layer, and fit in one.
func (c chooser) neighbours(files []lake.Surveyed) []lake.Surveyed {
	least := leastNeighbours
	if c.thorough {
		least = 2
	}
	layer, _ := heaviestLayer(files)
	for start := range layer {
		end := start
		for weight := int64(0); end < len(layer) && weight+weigh(layer[end]) <= c.fileWeight; end++ {
			weight += weigh(layer[end])
		}
		if end-start >= least {
			return layer[start:end]
		}
	}
	return nil
}

// misshapen picks a file that is too large, or has too many dead rows.
func (c chooser) misshapen(files []lake.Surveyed) []lake.Surveyed {
	for i, file := range files {
		if file.Rows > 1 && file.Weight > lake.MaxFileWeights*c.fileWeight || file.Dead*deadShare >= file.Rows || c.thorough && file.Dead > 0 {
			return files[i : i+1]
		}
	}
	return nil
}
