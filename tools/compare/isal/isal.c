/*
 * Times ISA-L's Reed-Solomon coding, for the Go program in the directory above.
 *
 * Usage: isal DATA PARITY CELL. Standard input gives the data cells, and then
 * one command on each line:
 *
 *   e N   encode N times, and print the nanoseconds
 *   r N   repair the first two cells N times, and print the nanoseconds
 *   w 0   write the parity cells, and then the two repaired cells
 */
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LOST = 2, COLUMNS_MAX = 32, TABLE_BYTES = 32, PAGE = 4096 };

static void require(int ok, const char *problem)
{
	if (!ok) {
		fprintf(stderr, "isal: %s\n", problem);
		exit(1);
	}
}

static long long nanoseconds(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

int main(int argc, char **argv)
{
	require(argc == 4, "usage: isal DATA PARITY CELL");
	int data = atoi(argv[1]), parity = atoi(argv[2]), cell = atoi(argv[3]);
	int columns = data + parity;
	require(data >= LOST && parity >= LOST && columns <= COLUMNS_MAX, "the code is out of range");
	require(cell > 0 && cell % PAGE == 0, "the cell is not a multiple of 4096");

	unsigned char *memory = aligned_alloc(PAGE, (size_t)(columns + LOST) * cell);
	require(memory != NULL, "out of memory");
	unsigned char *cells[COLUMNS_MAX + LOST];
	for (int i = 0; i < columns + LOST; i++)
		cells[i] = memory + (size_t)i * cell;
	require(fread(memory, cell, data, stdin) == (size_t)data, "the data is cut short");

	static unsigned char generator[COLUMNS_MAX * COLUMNS_MAX], survivors[sizeof generator], inverse[sizeof generator];
	static unsigned char encoding[sizeof generator * TABLE_BYTES], repairing[sizeof encoding];
	gf_gen_cauchy1_matrix(generator, columns, data);
	ec_init_tables(data, parity, generator + data * data, encoding);
	/* The cells after the lost ones survive, and the inverse's first rows undo them. */
	memcpy(survivors, generator + LOST * data, data * data);
	require(gf_invert_matrix(survivors, inverse, data) == 0, "the survivors' matrix is singular");
	ec_init_tables(data, LOST, inverse, repairing);

	char line[32], command;
	long repeats;
	while (fgets(line, sizeof line, stdin) && sscanf(line, "%c %ld", &command, &repeats) == 2) {
		long long start = nanoseconds();
		while (command == 'e' && repeats-- > 0)
			ec_encode_data(cell, data, parity, encoding, cells, cells + data);
		while (command == 'r' && repeats-- > 0)
			ec_encode_data(cell, data, LOST, repairing, cells + LOST, cells + columns);
		if (command == 'w')
			fwrite(cells[data], cell, parity + LOST, stdout);
		else
			printf("%lld\n", nanoseconds() - start);
		require(fflush(stdout) == 0, "cannot write the answer");
	}
	return 0;
}
