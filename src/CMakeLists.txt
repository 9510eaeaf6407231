foreach(kind kernel scalar avx2 avx512)
  list(JOIN freemessage_${kind}_flags " " ${kind}_flags)
endforeach()
get_filename_component(cuda_root "${CUDAToolkit_BIN_DIR}" DIRECTORY)
configure_file(support/build.hpp.in ${freemessage_generated}/support/build.hpp @ONLY)

file(GLOB_RECURSE headers CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
  ${PROJECT_SOURCE_DIR}/include/freemessage/detail/*.hpp ${PROJECT_SOURCE_DIR}/kernels/cuda/*.cuh)
list(APPEND headers include/freemessage/cost.hpp include/freemessage/math.hpp
  kernels/cpu/interface.hpp kernels/cpu/cost_kernels.hpp kernels/cpu/fused_step.hpp kernels/cuda/interface.hpp)
list(TRANSFORM headers PREPEND ${PROJECT_SOURCE_DIR}/ OUTPUT_VARIABLE header_paths)
set(demo ${PROJECT_SOURCE_DIR}/examples/paper/demo.toml)
add_custom_command(OUTPUT embedded.cpp VERBATIM
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} "-DHEADERS=${headers}" -DDEMO=${demo}
          -DOUTPUT=embedded.cpp -P ${PROJECT_SOURCE_DIR}/cmake/Embed.cmake
  DEPENDS ${header_paths} ${demo} ${PROJECT_SOURCE_DIR}/cmake/Embed.cmake)

freemessage_host_library(freemessage_host
  api/about.cpp api/ask_tell.cpp api/result.cpp
  backend/backend.cpp backend/cpu.cpp backend/external.cpp backend/packing.cpp
  cost/cache.cpp cost/cost.cpp cost/isa.cpp cost/jit.cpp cost/process.cpp
  data/columns.cpp data/dataset.cpp data/delimited.cpp data/encoding.cpp data/frame.cpp
  data/layout.cpp data/npy.cpp data/number.cpp data/records.cpp
  output/csv.cpp output/finding.cpp output/summary.cpp output/table.cpp
  plan/domain.cpp plan/outline.cpp plan/plan.cpp plan/problem.cpp plan/solver.cpp
  report/chart.cpp report/costs.cpp report/page.cpp report/progress.cpp report/sweep.cpp
  run/assess.cpp run/checkpoint.cpp run/directory.cpp run/driver.cpp run/halving.cpp run/ledger.cpp
  run/merge.cpp run/runner.cpp run/session.cpp run/tile.cpp
  stats/describe.cpp stats/outcome.cpp stats/ranking.cpp
  study/document.cpp study/keys.cpp study/settings.cpp study/study.cpp study/sweep.cpp study/toml.cpp
  support/files.cpp support/hash.cpp support/json.cpp support/limits.cpp support/text.cpp
  ${CMAKE_CURRENT_BINARY_DIR}/embedded.cpp)

freemessage_host_library(freemessage_no_gpu backend/cuda_absent.cpp)
set(gpu_objects $<TARGET_OBJECTS:freemessage_no_gpu>)
if(freemessage_with_cuda)
  freemessage_host_library(freemessage_gpu
    cuda/backend.cpp cuda/compiler.cpp cuda/devices.cpp cuda/layout.cpp cuda/runtime.cpp)
  target_include_directories(freemessage_gpu SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
  set(gpu_objects $<TARGET_OBJECTS:freemessage_gpu> ${freemessage_cuda_objects})
endif()

# The scalar kernels come first, so that the linker takes anything shared from them.
set(core_objects $<TARGET_OBJECTS:freemessage_host> ${freemessage_cpu_objects})
set(freemessage_core_objects ${core_objects} PARENT_SCOPE)
set(freemessage_gpu_objects ${gpu_objects} PARENT_SCOPE)

add_library(freemessage STATIC ${core_objects} ${gpu_objects})
add_library(freemessage::freemessage ALIAS freemessage)
set_target_properties(freemessage PROPERTIES LINKER_LANGUAGE CXX)
target_compile_features(freemessage PUBLIC cxx_std_20)
target_include_directories(freemessage INTERFACE
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include;${freemessage_generated}>"
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_options(freemessage INTERFACE
  "$<$<COMPILE_LANGUAGE:CXX>:${freemessage_exact_flags}>"
  "$<$<COMPILE_LANGUAGE:CUDA>:-std=c++20;--fmad=false;-Xcompiler=-ffp-contract=off>")
target_link_libraries(freemessage PRIVATE fmt::fmt OpenMP::OpenMP_CXX Threads::Threads ${CMAKE_DL_LIBS})
if(freemessage_with_cuda)
  target_link_libraries(freemessage PRIVATE CUDA::cudart_static)
endif()

set(cluster cli/cluster_absent.cpp)
if(freemessage_with_mpi)
  set(cluster cli/cluster_mpi.cpp cli/mpi_link.cpp)
endif()
freemessage_host_library(freemessage_commands
  cli/arguments.cpp cli/launcher.cpp cli/main.cpp cli/progress.cpp cli/selftest.cpp cli/signals.cpp
  ${cluster})
target_compile_options(freemessage_commands PRIVATE $<$<CONFIG:Release>:-O1>)
if(freemessage_with_mpi)
  target_link_libraries(freemessage_commands PUBLIC MPI::MPI_CXX)
endif()
add_executable(freemessage_cli)
target_link_libraries(freemessage_cli PRIVATE freemessage_commands freemessage)
set_target_properties(freemessage_cli PROPERTIES
  OUTPUT_NAME freemessage RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

if(FREEMESSAGE_PYTHON)
  add_subdirectory(python)
endif()
