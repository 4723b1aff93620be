// A stand-in libcuda.so.1. NVIDIA's bindings fetch every function through cuGetProcAddress,
// and driver.py supplies them.
void *(*standin_lookup)(const char *);

int cuGetProcAddress_v2(const char *name, void **function, int version, unsigned long long flags,
                        int *status) {
    *function = standin_lookup(name);
    if (status) *status = *function ? 0 : 1;
    return 0;
}
