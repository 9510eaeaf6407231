foreach(kind kernel engine scalar avx2 avx512)
  list(JOIN freemessage_${kind}_flags " " ${kind}_flags)
endforeach()
foreach(isa scalar avx2 avx512 neon)
  set(built_${isa} nullptr)
  if(isa IN_LIST freemessage_isas)
    set(built_${isa} &engine_${isa})
  endif()
endforeach()
get_filename_component(cuda_root "${CUDAToolkit_BIN_DIR}" DIRECTORY)
configure_file(support/build.hpp.in ${freemessage_generated}/support/build.hpp @ONLY)

file(GLOB_RECURSE headers CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
  ${PROJECT_SOURCE_DIR}/include/freemessage/detail/*.hpp ${PROJECT_SOURCE_DIR}/kernels/*.hpp
  ${PROJECT_SOURCE_DIR}/kernels/*.cuh)
list(APPEND headers include/freemessage/cost.hpp include/freemessage/math.hpp)
list(TRANSFORM headers PREPEND ${PROJECT_SOURCE_DIR}/ OUTPUT_VARIABLE header_paths)
set(demo ${PROJECT_SOURCE_DIR}/examples/paper/demo.toml)
add_custom_command(OUTPUT embedded.cpp VERBATIM
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} "-DHEADERS=${headers}" -DDEMO=${demo}
          -DOUTPUT=embedded.cpp -P ${PROJECT_SOURCE_DIR}/cmake/Embed.cmake
  DEPENDS ${header_paths} ${demo} ${PROJECT_SOURCE_DIR}/cmake/Embed.cmake)

# docs/architecture.md says what the folders hold. They make two units, which compile side by side.
# A third has what runs only once, and is not worth optimising.
set(runs_once study/toml.cpp cost/cache.cpp cost/cost.cpp cost/jit.cpp cost/process.cpp cost/source.cpp
  api/about.cpp api/analysis.cpp api/compare.cpp api/extend.cpp api/quasigradient.cpp stats/comparison.cpp
  output/report/importance.cpp run/winner_trace.cpp api/ask_tell.cpp api/journal.cpp api/result.cpp api/session.cpp api/shape.cpp api/trial.cpp run/signature.cpp run/unfinished.cpp cost/program_hash.cpp
  output/summary.cpp plan/problem.cpp plan/update.cpp plan/tailoring.cpp backend/balance.cpp backend/choice.cpp backend/split.cpp backend/shared_steps.cpp backend/fuser.cpp
  cost/child.cpp cost/keeper.cpp cost/program_log.cpp api/stored_study.cpp data/formats.cpp output/report/page.cpp output/report/sweep.cpp api/study.cpp output/finding.cpp output/table.cpp
  plan/constraints.cpp plan/region.cpp results/merge.cpp run/audit.cpp run/rounding.cpp run/directory.cpp study/document.cpp support/files.cpp)
set(left_out backend/cuda_absent.cpp data/archives_absent.cpp)
if(NOT freemessage_with_archives)
  set(left_out backend/cuda_absent.cpp data/compressed.cpp data/workbook.cpp)
endif()
function(freemessage_folders name)
  list(TRANSFORM ARGN APPEND /*.cpp OUTPUT_VARIABLE patterns)
  file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} ${patterns})
  list(REMOVE_ITEM sources ${left_out} ${runs_once})
  freemessage_host_library(${name} -O1 ${sources})
endfunction()
freemessage_folders(freemessage_input support study data)
freemessage_folders(freemessage_running results cost plan backend stats output output/report run api)
# A search's own arithmetic is most of a run on a cheap cost. Eigen has a unit to itself.
file(GLOB search_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} search/*.cpp)
freemessage_host_library(freemessage_search -O3 ${search_sources})
set_source_files_properties(search/factorise.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS -O2)
freemessage_host_library(freemessage_once -O0 ${runs_once} ${CMAKE_CURRENT_BINARY_DIR}/embedded.cpp)

freemessage_host_library(freemessage_no_gpu -O0 backend/cuda_absent.cpp)
set(gpu_objects $<TARGET_OBJECTS:freemessage_no_gpu>)
if(freemessage_with_cuda)
  file(GLOB gpu_sources CONFIGURE_DEPENDS backend/cuda/*.cpp)
  freemessage_host_library(freemessage_gpu -O0 ${gpu_sources})
  set(gpu_objects $<TARGET_OBJECTS:freemessage_gpu>)
endif()

# The linker takes shared code from the first object that has it. So optimised code comes first, and
# the scalar kernels come before the wider ones.
set(core_objects $<TARGET_OBJECTS:freemessage_search>
  $<TARGET_OBJECTS:freemessage_input> $<TARGET_OBJECTS:freemessage_running>
  $<TARGET_OBJECTS:freemessage_once> ${freemessage_cpu_objects})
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
target_link_libraries(freemessage PRIVATE ${freemessage_fmt} Threads::Threads ${CMAKE_DL_LIBS}
  ${freemessage_archive_libraries})

set(cluster cli/cluster_absent.cpp)
if(freemessage_with_mpi)
  set(cluster cli/cluster_mpi.cpp cli/mpi_backend.cpp cli/mpi_link.cpp cli/mpi_worker.cpp)
endif()
freemessage_host_library(freemessage_commands -O0
  cli/arguments.cpp cli/launcher.cpp cli/main.cpp cli/progress.cpp cli/signals.cpp
  cli/selftest.cpp cli/selftest_report.cpp cli/selftest_studies.cpp ${cluster})
if(freemessage_with_mpi)
  target_link_libraries(freemessage_commands PUBLIC MPI::MPI_CXX)
endif()
add_executable(freemessage_cli ${core_objects} ${gpu_objects})
target_link_libraries(freemessage_cli PRIVATE freemessage_commands freemessage)
set_target_properties(freemessage_cli PROPERTIES
  OUTPUT_NAME freemessage RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

if(FREEMESSAGE_PYTHON)
  add_subdirectory(python)
endif()
