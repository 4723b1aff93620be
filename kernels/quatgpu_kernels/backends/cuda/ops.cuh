// The ops of the graph that C++ lacks. graph.py says what they mean.
// It includes nothing, so NVRTC needs no headers.

#define UNBOUNDED __int_as_float(0x7f800000)
#define NOT_A_NUMBER __int_as_float(0x7fc00000)
#define HELPER __device__ __forceinline__

HELPER float product(float a, float b) {
    float rounded;  // In PTX, because a RawKernel's -ftz=true would flush a tiny quaternion to zero.
    asm("mul.rn.f32 %0, %1, %2;" : "=f"(rounded) : "f"(a), "f"(b));
    return rounded;
}
HELPER double product(double a, double b) { return __dmul_rn(a, b); }

template <class T>
HELPER T product_error(T a, T b) { return fma(a, b, -product(a, b)); }

HELPER long long bits_of(double x) { return __double_as_longlong(x); }

HELPER float exponent(float x) { return (__float_as_int(x) >> 23 & 0xff) - 127; }
HELPER double exponent(double x) { return (__double2hiint(x) >> 20 & 0x7ff) - 1023; }

HELPER float power_of_two(float n) { return __int_as_float((static_cast<int>(n) + 127) << 23); }
HELPER double power_of_two(double n) {
    return __hiloint2double((static_cast<int>(n) + 1023) << 20, 0);
}
