# cpu/engine.cpp is compiled once for each instruction set.
set(isas scalar)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND isas avx2 avx512)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  list(APPEND isas neon)
endif()

# g++ schedules x86 code only after it has given out the registers, too late to interleave the long
# chains of Box-Muller. With no red zone, stack offsets take the short encoding of AVX-512.
if("avx2" IN_LIST isas AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND NOT FREEMESSAGE_SANITIZE)
  set(tuning -fschedule-insns -fsched-pressure --param=sched-pressure-algorithm=2 -mno-red-zone)
endif()

set(objects "")
foreach(isa IN LISTS isas)
  add_library(freemessage_${isa} OBJECT cpu/engine.cpp)
  target_link_libraries(freemessage_${isa} PRIVATE freemessage_options)
  target_compile_definitions(freemessage_${isa} PRIVATE FM_ENGINE=engine_${isa})
  target_compile_options(freemessage_${isa} PRIVATE ${freemessage_kernel_flags} ${freemessage_gnu_kernel_flags}
    ${freemessage_${isa}_flags} ${tuning})
  list(APPEND objects $<TARGET_OBJECTS:freemessage_${isa}>)
endforeach()

set(freemessage_cpu_objects ${objects} PARENT_SCOPE)
