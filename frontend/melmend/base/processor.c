/* Which of native.py's LEVELS this processor and its operating system can run. */
#include "simd.h"

#ifdef __x86_64__
#include <cpuid.h>

KERNEL vector_level(int64_t *level) {
    const unsigned fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const unsigned avx512_f_dq_bw_vl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31, avx512_vnni = 1u << 11;
    unsigned a, b, c, d, saved;
    *level = 0;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & fma_xsave_avx) != fma_xsave_avx) return;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & avx2) || (saved & 0x6) != 0x6) return;
    *level = (b & avx512_f_dq_bw_vl) == avx512_f_dq_bw_vl && c & avx512_vnni && (saved & 0xe6) == 0xe6 ? 2 : 1;
}
#else
KERNEL vector_level(int64_t *level) { *level = 0; }
#endif
