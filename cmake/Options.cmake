# Equal bits on every back end need a * b + c to stay two roundings unless the source says fma.
set(freemessage_exact_flags -ffp-contract=off -fno-math-errno -Wno-psabi)

# Kernels get these in every build type: they rely on inlining, and costs compiled at run time use
# the same.
set(freemessage_kernel_flags -O2 ${freemessage_exact_flags})
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # These passes find nothing in code that is inlined and vectorised by hand, and take an eighth of
  # the time to compile it.
  set(freemessage_engine_flags -fno-tree-vectorize -fno-tree-pre -fno-tree-vrp -fno-gcse
    -fno-ipa-modref -fno-ipa-icf -fno-ipa-sra -fno-partial-inlining -fno-thread-jumps)
  # On a Zen 3, the same instructions draw a seventh faster or slower with the distances between the
  # kernels. This spacing measured best; after changing a kernel, check `bench/run headline`.
  list(APPEND freemessage_engine_flags -falign-functions=32)
  # g++ schedules x86 code only after it has given out the registers, too late to interleave the long
  # chains of Box-Muller. With no red zone, stack offsets take the short encoding of AVX-512.
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT FREEMESSAGE_SANITIZE)
    list(APPEND freemessage_engine_flags
      -fschedule-insns -fsched-pressure --param=sched-pressure-algorithm=2 -mno-red-zone)
  endif()
endif()
set(freemessage_scalar_flags -DFM_FORCE_SCALAR)
set(freemessage_avx2_flags -mavx2 -mfma -mno-avx512f -mtune=skylake)
set(freemessage_avx512_flags -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mtune=skylake-avx512)

# The instruction sets to build kernels for, narrowest first.
set(freemessage_isas scalar)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND freemessage_isas avx2 avx512)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  list(APPEND freemessage_isas neon)
endif()
if(NOT FREEMESSAGE_PORTABLE)
  execute_process(COMMAND ${CMAKE_CXX_COMPILER} -march=native -dM -E -x c++ /dev/null
    OUTPUT_VARIABLE macros ERROR_QUIET)
  if(NOT macros MATCHES "__AVX512DQ__")
    list(REMOVE_ITEM freemessage_isas avx512)
  endif()
  if(NOT macros MATCHES "__AVX2__")
    list(REMOVE_ITEM freemessage_isas avx2)
  endif()
  list(GET freemessage_isas -1 freemessage_isas)
endif()

# kernels/ is included, and installed, as freemessage/kernels/.
set(freemessage_generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${freemessage_generated}/freemessage)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/kernels ${freemessage_generated}/freemessage/kernels SYMBOLIC)

# What every target of this project is compiled with.
add_library(freemessage_options INTERFACE)
target_include_directories(freemessage_options INTERFACE
  ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src ${freemessage_generated})
target_link_libraries(freemessage_options INTERFACE freemessage_third_party Threads::Threads)

set(flags -Wall -Wextra ${freemessage_exact_flags})
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION MATCHES "^12")
  list(APPEND flags -Wno-restrict)  # g++ 12 sees an overlap in "text" + std::string
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  list(APPEND flags --param=ggc-min-heapsize=1000000)  # no garbage collection below 1 GB
endif()
if(FREEMESSAGE_WERROR)
  list(APPEND flags -Werror)
endif()
if(FREEMESSAGE_SANITIZE)
  list(APPEND flags -fsanitize=${FREEMESSAGE_SANITIZE} -fno-sanitize-recover=all -DFM_SANITIZED)
  add_link_options(-fsanitize=${FREEMESSAGE_SANITIZE})
endif()
if(FREEMESSAGE_FUZZ)
  list(APPEND flags -fsanitize=fuzzer-no-link)
endif()
target_compile_options(freemessage_options INTERFACE "$<$<COMPILE_LANGUAGE:CXX>:${flags}>")

# Instantiating the standard library's templates takes longer than any one file does, so files are
# compiled together: the tests by folder, and each host library whole. Private names must be unique.
function(freemessage_compile_by_folder target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  get_target_property(sources ${target} SOURCES)
  foreach(source IN LISTS sources)
    get_filename_component(folder ${source} DIRECTORY)
    if(folder AND NOT IS_ABSOLUTE ${source})
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
    endif()
  endforeach()
endfunction()

# The kernels do nearly all the work, so the host makes do with -O1 or -O0, which compile far sooner.
function(freemessage_host_library name optimisation)
  add_library(${name} OBJECT ${ARGN})
  target_link_libraries(${name} PRIVATE freemessage_options)
  if(optimisation STREQUAL "-O1" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # These passes slow the build, and gain the host little.
    list(APPEND optimisation -fno-tree-pta -fno-ipa-modref -fno-ipa-pure-const -fno-ipa-reference
      -fno-tree-bit-ccp -fno-tree-dse -fno-dse -fno-tree-reassoc
      -fno-shrink-wrap -fno-cprop-registers -fno-tree-sink -fno-tree-slsr)
  endif()
  target_compile_options(${name} PRIVATE "$<$<CONFIG:Release>:${optimisation}>")
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endfunction()
