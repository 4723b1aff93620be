// The loads and stores of every CUDA C++ kernel. It follows ops.cuh, and numba_rows.py is the twin
// of both, name for name. No pointer is __restrict__: out may be an input.

constexpr int BLOCK = 256;  // The most threads in a block. Each computes one row.

HELPER long long first_row() { return static_cast<long long>(blockIdx.x) * blockDim.x; }
HELPER long long this_row() { return first_row() + threadIdx.x; }

HELPER int rows_here(long long rows, int block) { return min(rows - first_row(), 1LL * block); }

// A 64-bit division takes dozens of instructions. variant.py makes the factor and the shift.
HELPER long long divided(long long n, long long factor, long long shift) {
    return __umul64hi(n, factor) >> shift;
}

// 128 bits, moved by one instruction.
template <class T>
struct __align__(16) Chunk {
    static constexpr int length = 16 / sizeof(T);
    T items[length];
    HELPER T operator[](int i) const { return items[i]; }
};

template <class T, class... Rest>
HELPER Chunk<T> chunk(T first, Rest... rest) { return {{first, rest...}}; }

template <class T>
HELPER Chunk<T> load_chunk(const T* data, long long at) {
    return *reinterpret_cast<const Chunk<T>*>(data + at);
}

template <class T>
HELPER Chunk<T> load_chunk_if(bool wanted, const T* data, long long at) {
    Chunk<T> loaded = {};
    if (wanted) loaded = load_chunk(data, at);
    return loaded;
}

template <class T>
HELPER void store_chunk(T* data, long long at, Chunk<T> value) {
    *reinterpret_cast<Chunk<T>*>(data + at) = value;
}

// Threads that each read their own row of 3 or 9 would touch every sector several times, so the
// block moves its rows as one run, through a tile. The run starts as far into the tile as it does
// into its 32-byte sector: then chunks are aligned on both sides, even in an offset view.
template <class T>
HELPER int lead_of(const T* data) {
    return reinterpret_cast<unsigned long long>(data) % 32 / sizeof(T);
}

template <class T>
HELPER int place_in_tile(const T* data, int size) { return lead_of(data) + threadIdx.x * size; }

template <class T>
HELPER void move_run(T* to, const T* from, int lead, int size, long long rows, int block) {
    constexpr int length = Chunk<T>::length;
    const int end = lead + size * rows_here(rows, block);
#pragma unroll
    for (int pass = 0; pass <= size / length; ++pass) {
        const int at = (pass * block + threadIdx.x) * length;
        if (lead <= at && at + length <= end) {
            store_chunk(to, at, load_chunk(from, at));
        } else if (at < end) {
#pragma unroll 1
            for (int i = max(at, lead); i < min(at + length, end); ++i) to[i] = from[i];
        }
    }
}

template <class T>
HELPER void fill_tile(T* tile, const T* data, int size, long long rows, int block) {
    move_run(tile, data + first_row() * size - lead_of(data), lead_of(data), size, rows, block);
}

template <class T>
HELPER void drain_tile(const T* tile, T* data, int size, long long rows, int block) {
    move_run(data + first_row() * size - lead_of(data), tile, lead_of(data), size, rows, block);
}

// In a padded tile each row takes an odd number of places, so that no two threads' rows start in
// one bank. Neighbouring threads move neighbouring numbers, and skip what lies between the rows.
HELPER int place_in_padded(int size) { return threadIdx.x * (size | 1); }

template <class T>
HELPER void fill_padded(T* tile, const T* data, int size, long long stride, long long rows,
                        int block) {
    const unsigned last = size * rows_here(rows, block) - 1;
    data += first_row() * stride;
#pragma unroll
    for (int pass = 0; pass < size; ++pass) {
        // The last block repeats a load where it has no row, as a branch would hold up the next.
        const unsigned at = pass * block + threadIdx.x, from = min(at, last);
        tile[at + at / size * (~size & 1)] = data[from + from / size * (stride - size)];
    }
}

// The rows start again after `period`, which is no shorter than a block.
template <class T>
HELPER void fill_cyclic(T* tile, const T* data, int size, long long period, long long factor,
                        long long shift, int block) {
    const long long start = size * (first_row() - divided(first_row(), factor, shift) * period);
#pragma unroll
    for (int pass = 0; pass < size; ++pass) {
        const unsigned at = pass * block + threadIdx.x;
        const long long from = start + at, end = size * period;
        tile[at + at / size * (~size & 1)] = data[from < end ? from : from - end];
    }
}

template <class T>
HELPER void drain_padded(const T* tile, T* data, int size, long long stride, long long rows,
                         int block) {
    const unsigned last = size * rows_here(rows, block) - 1;
    data += first_row() * stride;
#pragma unroll
    for (int pass = 0; pass < size; ++pass) {
        const unsigned at = pass * block + threadIdx.x;
        if (at <= last) data[at + at / size * (stride - size)] = tile[at + at / size * (~size & 1)];
    }
}
