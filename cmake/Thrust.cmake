# Builds libfreemessage_thrust.so, if there is an nvcc that can. It is called directly, since CMake's
# own support for CUDA would add seconds to every first configuration.
set(freemessage_thrust_source ${PROJECT_SOURCE_DIR}/kernels/thrust/across_chains.cu)
set(freemessage_thrust_library "")
if(NOT freemessage_with_cuda OR NOT FREEMESSAGE_THRUST)
  return()
endif()

find_program(FREEMESSAGE_NVCC nvcc HINTS ${CUDAToolkit_BIN_DIR} ENV CUDA_HOME ENV CUDA_PATH
             PATHS /usr/local/cuda PATH_SUFFIXES bin)
set(nvcc ${FREEMESSAGE_NVCC} -std=c++20 -ccbin ${CMAKE_CXX_COMPILER})
set(obstacle "no nvcc was found")
if(FREEMESSAGE_NVCC)
  # This fails before CUDA 12, and with a host compiler that nvcc does not know.
  execute_process(COMMAND ${nvcc} -E -x cu -include thrust/version.h /dev/null
                  RESULT_VARIABLE failure OUTPUT_QUIET ERROR_VARIABLE complaint)
  string(REGEX MATCH "[^\n]*(error|fatal)[^\n]*" complaint "${complaint}")
  set(obstacle "")
  if(NOT failure EQUAL 0)
    set(obstacle "${FREEMESSAGE_NVCC} does not work here (${complaint})")
  endif()
endif()
if(obstacle AND FREEMESSAGE_THRUST STREQUAL "AUTO")
  message(NOTICE "freemessage: the Thrust library is left out, since ${obstacle}. "
                 "GPUs will still run the chains; the CPU will sort and total their results.")
  return()
elseif(obstacle)
  message(FATAL_ERROR "FREEMESSAGE_THRUST is on, but ${obstacle}")
endif()

# Machine code serves the later architectures of its major version. Each major version gets its own,
# since Thrust's kernels can race from sm_90 on if they come from older PTX.
execute_process(COMMAND ${FREEMESSAGE_NVCC} --list-gpu-code OUTPUT_VARIABLE listed)
string(REGEX MATCHALL "sm_(7[05]|[89]0|[1-9][0-9]0)" architectures "${listed}")
list(TRANSFORM architectures REPLACE "sm_" "")
list(SORT architectures COMPARE NATURAL)
list(GET architectures -1 newest)
list(TRANSFORM architectures REPLACE ".+" "-gencode=arch=compute_\\0,code=sm_\\0" OUTPUT_VARIABLE targets)

set(freemessage_thrust_library ${PROJECT_BINARY_DIR}/libfreemessage_thrust.so)
if(FREEMESSAGE_WERROR)
  list(APPEND nvcc --Werror=all-warnings)
endif()
add_custom_command(OUTPUT ${freemessage_thrust_library} VERBATIM
  COMMAND ${nvcc} ${targets} -gencode=arch=compute_${newest},code=compute_${newest}
          -O1 --fmad=false --shared --cudart=static -Xfatbin=-compress-all
          -Xcompiler=-fPIC,-fvisibility=hidden -Xlinker=--exclude-libs,ALL,--strip-all
          -I${PROJECT_SOURCE_DIR}/include -I${freemessage_generated}
          ${freemessage_thrust_source} -o ${freemessage_thrust_library}
  DEPENDS ${freemessage_thrust_source} ${PROJECT_SOURCE_DIR}/kernels/thrust/interface.hpp
          ${PROJECT_SOURCE_DIR}/include/freemessage/detail/totals.hpp
          ${PROJECT_SOURCE_DIR}/include/freemessage/detail/base.hpp
          ${freemessage_generated}/support/build.hpp)
add_custom_target(freemessage_thrust ALL DEPENDS ${freemessage_thrust_library})
if(SKBUILD)
  install(PROGRAMS ${freemessage_thrust_library} DESTINATION freemessage)
else()
  install(PROGRAMS ${freemessage_thrust_library} DESTINATION ${CMAKE_INSTALL_LIBDIR} OPTIONAL)
endif()
